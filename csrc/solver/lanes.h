/* Short vectors of doubles, and functions that choose their instructions at run time.
 *
 * DISPATCHED compiles NAME_body twice on x86-64, once for AVX2 with FMA, and NAME picks what the processor has.
 * Elsewhere the compiler lowers the vectors to the baseline's, and without vector extensions a lane is one double.
 * CSDRCORE_BASELINE and CSDRCORE_SCALAR ask for these two, which ARM and MSVC get, on any machine.
 */
#ifndef CSDRCORE_LANES_H
#define CSDRCORE_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(CSDRCORE_SCALAR)
#define LANES 4
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#define LANE(v, r) ((v)[r])
#define GATHERED(x, places) ((lanes){(x)[(places)[0]], (x)[(places)[1]], (x)[(places)[2]], (x)[(places)[3]]})
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define PREFETCH(pointer) __builtin_prefetch(pointer)
#else
#define LANES 1
typedef double lanes;
#define SUM(v) (v)
#define LANE(v, r) (v)
#define GATHERED(x, places) ((x)[(places)[0]])
#define INLINE static inline
#define UNROLLED
#define PREFETCH(pointer)
#endif

#define AT(pointer) (*(lanes *)(pointer))

#if LANES > 1 && defined(__x86_64__) && !defined(CSDRCORE_BASELINE)
#define DISPATCHED(name, parameters, arguments)                                                                 \
    static __attribute__((target("avx2,fma"), unused)) int name##_wide parameters { return name##_body arguments; } \
    static __attribute__((noinline, unused)) int name##_plain parameters { return name##_body arguments; }      \
    static inline int name parameters {                                                                         \
        int wide = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");                             \
        return wide ? name##_wide arguments : name##_plain arguments;                                           \
    }
#else
#define DISPATCHED(name, parameters, arguments) \
    static inline int name parameters { return name##_body arguments; }
#endif

#endif
