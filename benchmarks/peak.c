// One core's peak rate of 8-wide vector operations: fused multiply-adds alone, and in turn with additions.
#include <stdio.h>
#include <time.h>

typedef double vector __attribute__((vector_size(64)));
enum { ROUNDS = 2000000, CHAINS = 12 };
volatile double seed = 1e-9, sink;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static inline __attribute__((always_inline)) double operations_per_ns(int fused) {
    double best = 1e9;
    for (int attempt = 0; attempt < 40; attempt++) {
        vector x[CHAINS], c = (vector){0} + seed;
        _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) x[i] = c + seed * i;
        double started = now();
        for (int round = 0; round < ROUNDS; round++)
            _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) x[i] = i < fused ? x[i] * c + c : x[i] + c;
        _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) c += x[i];
        for (int lane = 0; lane < 8; lane++) sink = c[lane];
        double seconds = now() - started;
        best = seconds < best ? seconds : best;
    }
    return 8.0 * CHAINS * ROUNDS / best / 1e9;
}

int main(void) { printf("%f %f\n", operations_per_ns(CHAINS), operations_per_ns(CHAINS / 2)); }
