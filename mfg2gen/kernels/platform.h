// What Cython cannot say: restrict pointers, a shuffle, the floating-point mode, and vector forms of libm.
#include <math.h>

typedef double *__restrict mfg_output;

// Added to a divisor that may be zero. It is below any value that matters, and above the subnormal ones.
#define MFG_TINY 1e-300

// out[lane] = row[(lane + by) % 8]. As one shuffle, the load that follows it need not wait for memory.
#if defined(__clang__) || __GNUC__ >= 12
typedef double mfg_row __attribute__((vector_size(64), aligned(8)));
#define MFG_ROTATE(out, row, by) (*(mfg_row *)(out) = __builtin_shufflevector(*(mfg_row *)(row), *(mfg_row *)(row), \
    by, by + 1, by + 2, by + 3, by + 4, by + 5, by + 6, by + 7))
#else
#define MFG_ROTATE(out, row, by) for (int lane = 0; lane < 8; lane++) (out)[lane] = (row)[(lane + by) % 8]
#endif

// total += factor × row. Written in halves, a running total stays in registers, as GCC would not keep that of a loop.
#if defined(__GNUC__)
typedef double mfg_half __attribute__((vector_size(32), aligned(8)));
#define MFG_ADD_MULTIPLE(total, factor, row) (((mfg_half *)(total))[0] += (factor) * ((const mfg_half *)(row))[0], \
    ((mfg_half *)(total))[1] += (factor) * ((const mfg_half *)(row))[1])
#else
#define MFG_ADD_MULTIPLE(total, factor, row) for (int lane = 0; lane < 8; lane++) (total)[lane] += (factor) * (row)[lane]
#endif

#if defined(__GNUC__)
#define MFG_PREFETCH(place) __builtin_prefetch(place, 0, 2)
#else
#define MFG_PREFETCH(place) ((void)0)
#endif

// Subnormal numbers are many times slower than others, so a time loop treats them as zero while it runs.
#if defined(__x86_64__) && defined(__GNUC__)
static inline size_t mfg_mode(void) { return __builtin_ia32_stmxcsr(); }
static inline void mfg_set_mode(size_t mode) { __builtin_ia32_ldmxcsr((unsigned)mode); }
#define MFG_FLUSH_SUBNORMALS 0x8040
#elif defined(_M_X64)
#include <xmmintrin.h>
static inline size_t mfg_mode(void) { return _mm_getcsr(); }
static inline void mfg_set_mode(size_t mode) { _mm_setcsr((unsigned)mode); }
#define MFG_FLUSH_SUBNORMALS 0x8040
#elif defined(__aarch64__) && defined(__GNUC__)
static inline size_t mfg_mode(void) { size_t mode; __asm__ volatile("mrs %0, fpcr" : "=r"(mode)); return mode; }
static inline void mfg_set_mode(size_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#define MFG_FLUSH_SUBNORMALS (1 << 24)
#else
static inline size_t mfg_mode(void) { return 0; }
static inline void mfg_set_mode(size_t mode) { (void)mode; }
#define MFG_FLUSH_SUBNORMALS 0
#endif

#if defined(__AVX512F__)
#define MFG_VECTORS "AVX-512, 8 doubles"
#elif defined(__AVX2__)
#define MFG_VECTORS "AVX2, 4 doubles"
#elif defined(__AVX__)
#define MFG_VECTORS "AVX, 4 doubles"
#elif defined(__SSE2__) || defined(_M_X64)
#define MFG_VECTORS "SSE2, 2 doubles"
#elif defined(__ARM_NEON)
#define MFG_VECTORS "NEON, 2 doubles"
#else
#define MFG_VECTORS "unknown"
#endif

#if defined(__VERSION__)
#define MFG_COMPILER __VERSION__
#else
#define MFG_COMPILER "MSVC"
#endif

// glibc declares its vector functions only under -ffast-math. MFG_LIBMVEC is the minor version of glibc.
#if defined(MFG_LIBMVEC) && defined(__GNUC__) && !defined(__clang__)
#define MFG_VECTOR __attribute__((simd("notinbranch"))) extern double
MFG_VECTOR log(double); MFG_VECTOR pow(double, double);
MFG_VECTOR sin(double); MFG_VECTOR cos(double);
#if MFG_LIBMVEC >= 35
MFG_VECTOR tan(double); MFG_VECTOR asin(double); MFG_VECTOR acos(double); MFG_VECTOR atan(double);
MFG_VECTOR sinh(double); MFG_VECTOR cosh(double); MFG_VECTOR tanh(double);
MFG_VECTOR asinh(double); MFG_VECTOR acosh(double); MFG_VECTOR atanh(double);
MFG_VECTOR erf(double); MFG_VECTOR erfc(double);
#endif
#endif

// Counters that threads share. A thread that has waited for a while lets others run, in case it shares their core.
#if defined(_WIN32)
__declspec(dllimport) int __stdcall SwitchToThread(void);
#define mfg_pause(tries) ((tries) > 1000 ? (void)SwitchToThread() : (void)0)
#else
#include <sched.h>
#define mfg_pause(tries) ((tries) > 1000 ? (void)sched_yield() : (void)0)
#endif
#if defined(__GNUC__)
#define mfg_load(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#define mfg_store(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)
#define mfg_claim(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
#else
#include <intrin.h>
#define mfg_load(place) _InterlockedOr64((volatile __int64 *)(place), 0)
#define mfg_store(place, value) _InterlockedExchange64((volatile __int64 *)(place), value)
#define mfg_claim(counter) _InterlockedExchangeAdd64((volatile __int64 *)(counter), 1)
#endif
