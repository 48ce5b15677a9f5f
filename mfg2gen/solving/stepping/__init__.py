"""Steps in time on any grid: how long they may be, and how a run goes from snapshot to snapshot."""
