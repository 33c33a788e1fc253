/* Arithmetic on several steps of the horizon at once, one in each lane of a vector. */

#include <math.h>
#include <string.h>

#ifndef LANES
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__) || defined(__aarch64__)
#define LANES 4
#else
#define LANES 2
#endif
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline, unused))
#define OUTLINE static __attribute__((noinline, unused))
#define FOR(i, n) for (int i = 0; i < (n); ++i)
#define ZERO ((vec){0})
#define ALL(number) ((number) - ZERO)
#define SIGN_BIT ((mask)ALL(-0.0))

INLINE vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec truth(mask m) { return (vec)(m & (mask)ALL(1.0)); }
INLINE vec v_fabs(vec a) { return (vec)((mask)a & ~SIGN_BIT); }
INLINE mask is_finite(vec a) { return (mask)(v_fabs(a) < ALL((double)INFINITY)); }
INLINE vec v_fmin(vec a, vec b) { return choose((mask)(a < b) | (mask)(b != b), a, b); }
INLINE vec v_fmax(vec a, vec b) { return choose((mask)(a > b) | (mask)(b != b), a, b); }
INLINE vec v_sign(vec a) {
  return choose((mask)(a < ZERO), ALL(-1.0), choose((mask)(a > ZERO), ALL(1.0), a));
}

INLINE int any(mask m) {
  long long found = 0;
  FOR(l, LANES) found |= m[l];
  return found != 0;
}

#define UNARY(name) \
  OUTLINE vec v_##name(vec a) { FOR(l, LANES) a[l] = name(a[l]); return a; }
#define BINARY(name) \
  OUTLINE vec v_##name(vec a, vec b) { FOR(l, LANES) a[l] = name(a[l], b[l]); return a; }
UNARY(sqrt) UNARY(exp) UNARY(expm1) UNARY(log) UNARY(log1p) UNARY(erf) UNARY(floor) UNARY(ceil)
UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
BINARY(pow) BINARY(atan2) BINARY(hypot) BINARY(fmod) BINARY(remainder) BINARY(copysign)

/* sin(a + quarters * pi/2). The library's scalar sine would be most of a mechanical model's cost. */
OUTLINE vec shifted_sine(vec a, int quarters) {
  /* Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the lowest bits. */
  vec rounded = a * 0.6366197723675814 + 0x1.8p52, k = rounded - 0x1.8p52;
  mask quadrant = (mask)rounded + quarters;
  /* pi/2 in three parts, of which the first two have exact products with k. */
  vec r = ((a - k * 0x1.921fb544p0) - k * 0x1.0b4611a6p-34) - k * 0x1.3198a2e037073p-69;
  vec q = r * r, s = ALL(1 / 355687428096000.0), c = ALL(1 / 20922789888000.0);
  /* Taylor series, which reach rounding error for |r| <= pi/4. */
  s = s * q - 1 / 1307674368000.0, c = c * q - 1 / 87178291200.0;
  s = s * q + 1 / 6227020800.0, c = c * q + 1 / 479001600.0;
  s = s * q - 1 / 39916800.0, c = c * q - 1 / 3628800.0;
  s = s * q + 1 / 362880.0, c = c * q + 1 / 40320.0;
  s = s * q - 1 / 5040.0, c = c * q - 1 / 720.0;
  s = s * q + 1 / 120.0, c = c * q + 1 / 24.0;
  s = s * q - 1 / 6.0, c = c * q - 0.5;
  vec result = choose(-(quadrant & 1), c * q + 1.0, s * q * r + r);
  result = choose((mask)((quadrant & 2) != 0), -result, result);
  mask far = ~(mask)(v_fabs(a) < ALL(1e5));
  if (any(far)) FOR(l, LANES) if (far[l]) result[l] = quarters ? cos(a[l]) : sin(a[l]);
  return result;
}
INLINE vec v_sin(vec a) { return shifted_sine(a, 0); }
INLINE vec v_cos(vec a) { return shifted_sine(a, 1); }
