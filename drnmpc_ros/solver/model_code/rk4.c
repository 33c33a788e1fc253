/* One substep of the classical Runge-Kutta method. */

#define STAGES 4
static const double node[5] = {0, 0.5, 0.5, 1, 0}, weight[4] = {1 / 6., 1 / 3., 1 / 3., 1 / 6.};

typedef struct {
  Row W[2][NX], sum[NX];
} Method;

/* Moves the state on by h, and leaves the stage points in `at`. */
static void advance(Work* w, Method* m, Point* at, vec h) {
  vec* x = w->given;
  FOR(i, STAGES) {
    EACH(r, NX) at[i].in[r] = i ? x[r] + node[i] * h * at[i - 1].out[r] : x[r];
    evaluate(w, at + i);
  }
  EACH(r, NX) x[r] += h / 6 * (at[0].out[r] + 2 * at[1].out[r] + 2 * at[2].out[r] + at[3].out[r]);
}

/* Moves the derivatives S of the state on, and adds to the Hessian if asked to. */
static void tangent(Work* w, Method* m, const Point* at, vec h, int with_curvature) {
  FOR(i, STAGES) {
    Row *W = i ? m->W[i % 2] : w->S, *next = m->W[(i + 1) % 2];
    Row *from = i ? m->sum : w->S, *to = i == STAGES - 1 ? w->S : m->sum;
    vec ahead = node[i + 1] * h, share = weight[i] * h;
    if (with_curvature) add_curvature(w, at + i, W);
    EACH(r, NX) {
      Row slope;
      ALONG_ROW(j) slope[j] = ZERO;
      ENTRIES(k, J_start, r) add_row(slope, at[i].out[NF + k], W, J_column[k]);
      ALONG_ROW(j) {
        next[r][j] = w->S[r][j] + ahead * slope[j];
        to[r][j] = from[r][j] + share * slope[j];
      }
    }
  }
}

/* Moves the costate back, and leaves the weight of each evaluation of f in its point. */
static void adjoint(Work* w, Method* m, Point* at, vec h) {
  vec pulled[NX] = {ZERO}, sum[NX] = {ZERO};
  for (int i = STAGES - 1; i >= 0; --i) {
    vec* weights = WEIGHTS(at + i);
    EACH(r, NX) {
      weights[r] = h * (weight[i] * w->costate[r] + node[i + 1] * pulled[r]);
      pulled[r] = ZERO;
    }
    EACH(r, NX) ENTRIES(k, J_start, r)
      if (J_column[k] < NX) pulled[J_column[k]] += at[i].out[NF + k] * weights[r];
    EACH(r, NX) sum[r] += pulled[r];
  }
  EACH(r, NX) w->costate[r] += sum[r];
}
