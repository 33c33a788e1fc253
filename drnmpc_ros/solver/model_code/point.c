/* The model's function f(x, u, p) at one point, with its sparse derivatives by w = (x, u). */

/* Unrolled, a small model's loops read its sparsity at compile time. */
#if NW <= 6
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif
#if NW <= 16
#define ALONG_ROW(j) _Pragma("GCC unroll 16") FOR(j, NW)
#else
#define ALONG_ROW(j) FOR(j, NW)
#endif
#define EACH(i, n) UNROLL FOR(i, n)
#define ENTRIES(k, start, row) UNROLL for (int k = start[row]; k < start[(row) + 1]; ++k)

typedef struct {
  vec in[NW + NP + NF]; /* x, u, p, and the weights of f in the Hessian */
  vec out[NF + NJ];     /* f, and the entries of its Jacobian row by row */
} Point;
#define WEIGHTS(point) ((point)->in + NW + NP)

typedef vec Row[NW]; /* Derivatives by the x and u at the start of the period. */

typedef struct {
  Scratch scratch;
  Point nudged;
  vec given[NW + NP]; /* u and p, and the state as it advances */
  vec f[NF], costate[NF], entries[NH + 1];
  Row S[NF], H[NW]; /* The Jacobian, and the Hessian. */
  Row products[NW];
} Work;

static mask lacks_derivative(const Point* at, int row, int k) {
  return is_finite(at->out[row]) & ~is_finite(at->out[NF + k]);
}

/* As PointFunction.repair does: derivatives at a nudged point, else difference quotients. */
OUTLINE void repair(Work* w, Point* at) {
  Point* near = &w->nudged;
  FOR(attempt, 4) {
    int quotients = attempt >= 2;
    FOR(column, quotients ? NW : 1) {
      mask lacking = {0};
      FOR(r, NF) for (int k = J_start[r]; k < J_start[r + 1]; ++k)
        if (!quotients || J_column[k] == column) lacking |= lacks_derivative(at, r, k);
      if (!any(lacking)) continue;
      memcpy(near->in, at->in, sizeof w->given);
      FOR(j, NW) if (!quotients || j == column)
        near->in[j] += (attempt % 2 ? -nudge[j] : nudge[j]) * (1.0 + v_fabs(at->in[j]));
      jacobian(near->in, near->out, &w->scratch);
      FOR(r, NF) for (int k = J_start[r]; k < J_start[r + 1]; ++k) {
        if (quotients && J_column[k] != column) continue;
        vec found = near->out[NF + k];
        if (quotients) found = (near->out[r] - at->out[r]) / (near->in[column] - at->in[column]);
        at->out[NF + k] = choose(lacks_derivative(at, r, k), found, at->out[NF + k]);
      }
    }
  }
}

/* Fills `out` for the state that is in `in`. */
static void evaluate(Work* w, Point* at) {
  EACH(j, NU + NP) at->in[NX + j] = w->given[NX + j];
  jacobian(at->in, at->out, &w->scratch);
  mask finite = ~(mask){0};
  EACH(k, NJ) finite &= is_finite(at->out[NF + k]);
  if (any(~finite)) repair(w, at);
}

/* Curvature that is not finite is left out: it only speeds up convergence. */
static void evaluate_hessian(Work* w, const Point* at) {
  hessian(at->in, w->entries, &w->scratch);
  EACH(k, NH) w->entries[k] = choose(is_finite(w->entries[k]), w->entries[k], ZERO);
}

/* Adds factor * d(w_column), where W holds d(x). */
INLINE void add_row(vec* restrict sum, vec factor, Row* restrict W, int column) {
  if (column < NX) {
    ALONG_ROW(j) sum[j] += factor * W[column][j];
  } else { /* Without an index that varies, `sum` can stay in registers. */
    ALONG_ROW(j) if (j >= NX && j == column) sum[j] += factor;
  }
}

/* Adds the curvature at a stage point, whose state has the derivatives W. */
OUTLINE void add_curvature(Work* w, const Point* at, Row* W) {
  Row* products = w->products;
  evaluate_hessian(w, at);
  EACH(r, NW) {
    if (H_start[r] == H_start[r + 1]) continue;
    Row product;
    ALONG_ROW(j) product[j] = ZERO;
    ENTRIES(k, H_start, r)
      add_row(product, w->entries[H_entry[k]], W, H_column[k]);
    ALONG_ROW(j) products[r][j] = product[j];
  }
  ALONG_ROW(a) {
    Row sum;
    ALONG_ROW(b) if (b <= a) sum[b] = w->H[a][b];
    if (a >= NX && H_start[a] < H_start[a + 1]) ALONG_ROW(b) if (b <= a) sum[b] += products[a][b];
    EACH(r, NX) {
      if (H_start[r] < H_start[r + 1]) ALONG_ROW(b) if (b <= a) sum[b] += W[r][a] * products[r][b];
    }
    ALONG_ROW(b) if (b <= a) w->H[a][b] = sum[b];
  }
}
