/* The entry points: they read the steps of a horizon into lanes, and write the results back. */

typedef struct {
  long long address, step_stride, row_stride; /* in bytes */
} Field;

typedef struct {
  long long count, size, substeps, is_output, memory;
  double h;
  Field z, v, p, weights, results[3];
} Call;

typedef struct {
  Work work;
  Method method;
  Point points[];
} Memory;

INLINE double* row_of(Field field, long long step, int row) {
  return (double*)(size_t)(field.address + step * field.step_stride + row * field.row_stride);
}

/* Lanes past the end repeat the last step. */
INLINE void gather(vec* into, int width, Field field, long long first, int used) {
  const double* from[LANES];
  FOR(l, LANES) from[l] = row_of(field, first + (l < used ? l : used - 1), 0);
  FOR(j, width) {
    vec column = ZERO;
    _Pragma("GCC unroll 8") FOR(l, LANES) column[l] = from[l][j];
    into[j] = column;
  }
}

INLINE void store(double* row, const vec* from, int count, int lane, int adds) {
  _Pragma("GCC unroll 16") FOR(j, count) row[j] = adds ? row[j] + from[j][lane] : from[j][lane];
}

static int read_points(const Call* call, Work* w, long long first) {
  int used = call->count - first < LANES ? (int)(call->count - first) : LANES;
  gather(w->given, NX, call->z, first, used);
  gather(w->given + NX, NU, call->v, first, used);
  gather(w->given + NW, NP, call->p, first, used);
  return used;
}

long long memory_bytes(long long substeps) {
  return sizeof(Memory) + substeps * STAGES * sizeof(Point);
}

/* Writes the value, and its derivatives by z and by v. Past x, z holds the previous input. */
void first_derivatives(const Call* given) {
  const Call call = *given;
  Memory* memory = (Memory*)(size_t)call.memory;
  Work* w = &memory->work;
  int size = call.size, held = call.is_output ? 0 : size - NX;
  for (long long first = 0; first < call.count; first += LANES) {
    int used = read_points(&call, w, first);
    first_order(w, &memory->method, memory->points, call.substeps, ALL(call.h));
    FOR(l, used) {
      EACH(r, NF) {
        double *by_z = row_of(call.results[1], first + l, r);
        double *by_v = row_of(call.results[2], first + l, r);
        *row_of(call.results[0], first + l, r) = w->f[r][l];
        store(by_z, w->S[r], NX, l, 0);
        store(by_v, w->S[r] + NX, NU, l, 0);
      }
      if (size == NX) continue;
      FOR(r, NF) for (int j = NX; j < size; ++j) row_of(call.results[1], first + l, r)[j] = 0;
      FOR(r, held) {
        *row_of(call.results[0], first + l, NX + r) = w->given[NX + r][l];
        FOR(j, size) row_of(call.results[1], first + l, NX + r)[j] = 0;
        EACH(j, NU) row_of(call.results[2], first + l, NX + r)[j] = j == r;
      }
    }
  }
}

INLINE void store_hessian(const Call* call, Row* H, long long step, int lane, int adds) {
  EACH(a, NX) store(row_of(call->results[0], step, a), H[a], NX, lane, adds);
  EACH(a, NU) {
    store(row_of(call->results[1], step, a), H[NX + a], NX, lane, adds);
    store(row_of(call->results[2], step, a), H[NX + a] + NX, NU, lane, adds);
  }
  if (adds || call->size == NX) return;
  FOR(a, call->size) for (int b = a < NX ? NX : 0; b < call->size; ++b)
    row_of(call->results[0], step, a)[b] = 0;
  FOR(a, NU) for (int b = NX; b < call->size; ++b) row_of(call->results[1], step, a)[b] = 0;
}

/* Writes the blocks zz, vz and vv of the Hessian of the weighted value; for outputs, adds them. */
void second_derivatives(const Call* given) {
  const Call call = *given;
  Memory* memory = (Memory*)(size_t)call.memory;
  Work* w = &memory->work;
  for (long long first = 0; first < call.count; first += LANES) {
    int used = read_points(&call, w, first);
    gather(w->costate, NF, call.weights, first, used);
    if (NH) second_order(w, &memory->method, memory->points, call.substeps, ALL(call.h));
    if (call.is_output) {
      FOR(l, used) store_hessian(&call, w->H, first + l, l, 1);
    } else {
      FOR(l, used) store_hessian(&call, w->H, first + l, l, 0);
    }
  }
}
