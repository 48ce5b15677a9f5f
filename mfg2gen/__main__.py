"""`python -m mfg2gen`."""

from mfg2gen.cli.main import main

raise SystemExit(main())
