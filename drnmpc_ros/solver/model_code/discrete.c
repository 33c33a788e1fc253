/* A function that is not integrated: a discrete model, a short period written out, or the outputs.
   The derivatives that it does not have stay zero, as the memory begins. */

#define STAGES 1
typedef struct {
  vec unused;
} Method;

static void first_order(Work* w, Method* m, Point* at, int substeps, vec h) {
  EACH(r, NX) at->in[r] = w->given[r];
  evaluate(w, at);
  EACH(r, NF) {
    w->f[r] = at->out[r];
    ENTRIES(k, J_start, r) w->S[r][J_column[k]] = at->out[NF + k];
  }
}

static void second_order(Work* w, Method* m, Point* at, int substeps, vec h) {
  EACH(j, NW + NP) at->in[j] = w->given[j];
  EACH(r, NF) WEIGHTS(at)[r] = w->costate[r];
  evaluate_hessian(w, at);
  EACH(r, NW) ENTRIES(k, H_start, r)
    w->H[r][H_column[k]] = w->entries[H_entry[k]];
}
