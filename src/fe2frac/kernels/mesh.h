/* Assembly on a finite element mesh. A cell's table holds, per point and node, the gradient of
 * the shape function and then its value. A cell's nodes ascend, so b <= a is the lower triangle.
 *
 * A pack's lanes are one cell of W RVEs or, if SINGLE, the cells g[0], g[1], ... of one RVE.
 * These macros hide which: their arguments may use the cell's number `c`. */

#define BOUNDED 1
#define TRUSTED_STEPS 0

#if SINGLE
#define CELLS PACK
typedef pack number;
#define NUMBER(value) ({ pack v_; UNROLL(l_, PACK) { const long c = g[l_]; v_[l_] = (value); } v_; })
#define GET(entry) NUMBER((entry)[0])
#define ADD(entries, count, values) \
  FOR(l_, used) { const long c = g[l_]; vec *e_ = (entries); UNROLL(i_, count) e_[i_][0] += (values)[i_][l_]; }
#else
#define CELLS 1
typedef double number;
#define NUMBER(value) ({ const long c = g[0]; (value); })
#define GET(entry) NUMBER(entry)
#define ADD(entries, count, values) \
  { const long c = g[0]; vec *e_ = (entries); UNROLL(i_, count) e_[i_] += (values)[i_]; }
#endif

#define NODE(a) p->node[p->node_start[c] + (a)]

INLINE void add_cells(const Problem *p, Work *w, const long *g, long used, const long nodes,
                      int tangent, pack *mean) {
  const pack(*law)[LAW_SIZE] = (const void *)w->law;
  number weight[NQ];
  FOR(q, NQ) weight[q] = NUMBER(p->weight[c * NQ + q]);
#if SINGLE
  pack shape[NQ][nodes][DIM + 1];
  FOR(i, NQ * nodes * (DIM + 1)) ((pack *)shape)[i] = NUMBER(p->table[p->table_start[c] + i]);
  for (long l = used; l < PACK; l++) FOR(q, NQ) weight[q][l] = 0;
#else
  const double(*shape)[nodes][DIM + 1] = (const void *)(p->table + p->table_start[g[0]]);
#endif

  pack x[nodes][NB];
  FOR(a, nodes) UNROLL(i, NB) x[a][i] = GET(w->x[NODE(a) * NB + i]);
  FOR(q, NQ) {
    pack strain[NZ];
    UNROLL(i, NZ) strain[i] = GET(w->z[i]);
    FOR(a, nodes) {
      UNROLL(i, DIM) UNROLL(j, DIM) strain[i * DIM + j] += x[a][i] * shape[q][a][j];
      if (NB > DIM) strain[DD] += x[a][NB - 1] * shape[q][a][DIM];
    }
    UNROLL(i, NZ) w->strain[q * NZ + i] = strain[i];
  }
  evaluate_law(p, w, g[0], NQ, tangent);
  FOR(i, tangent ? LAW_SIZE : TANGENT) {
    pack sum = mean[i];
    FOR(q, NQ) sum += weight[q] * law[q][i];
    mean[i] = sum;
  }

  FOR(a, nodes) {
    pack force[NB] = {0};
    FOR(q, NQ) {
      const number *N = shape[q][a];
      UNROLL(i, DIM) UNROLL(j, DIM) force[i] += weight[q] * N[j] * law[q][FLUX + i * DIM + j];
      if (NB > DIM) force[NB - 1] += weight[q] * N[DIM] * law[q][FLUX + DD];
    }
    ADD(w->residual + NODE(a) * NB, NB, force);
    if (!tangent) continue;

    pack row[NQ][NB][NZ]; /* the test functions of node a times the tangent */
    UNROLL(i, NB) {
      pack sum[NZ] = {0};
      FOR(q, NQ) UNROLL(m, NZ) {
        const number *N = shape[q][a];
        const pack *T = law[q] + TANGENT + m;
        pack entry = {0};
        if (i < DIM)
          UNROLL(j, DIM) entry += weight[q] * N[j] * T[(i * DIM + j) * NZ];
        else
          entry = weight[q] * N[DIM] * T[DD * NZ];
        sum[m] += row[q][i][m] = entry;
      }
      ADD(w->coupling + (NODE(a) * NB + i) * NZ, NZ, sum);
    }
    FOR(b, a + 1) {
      pack sum[BLOCK] = {0};
      FOR(q, NQ) UNROLL(i, NB) {
        const number *N = shape[q][b];
        UNROLL(k, DIM) UNROLL(j, DIM) sum[i * NB + k] += row[q][i][k * DIM + j] * N[j];
        if (NB > DIM) sum[i * NB + NB - 1] += row[q][i][DD] * N[DIM];
      }
      ADD(w->matrix + (long)p->block[p->block_start[c] + a * (a + 1) / 2 + b] * BLOCK, BLOCK, sum);
    }
  }
}

INLINE long node_count(const Problem *p, long c) { return p->node_start[c + 1] - p->node_start[c]; }

INLINE int left_out(const Problem *p, const Work *w, long c) {
  if (!(SINGLE && w->local)) return 0;
  FOR(a, node_count(p, c)) if (w->inside[NODE(a)]) return 0;
  return 1;
}

static void add_groups(const Problem *p, Work *w, int tangent) {
  pack mean[LAW_SIZE] = {0};
  for (long next = 0;;) {
    long g[CELLS], used = 0;
    for (; used < CELLS && next < p->groups; next++) {
      if (left_out(p, w, next)) continue;
      if (used && (p->phase[next] != p->phase[g[0]] || node_count(p, next) != node_count(p, g[0]))) break;
      g[used++] = next;
    }
    if (!used) break;
    const long nodes = node_count(p, g[0]);
    for (long l = used; l < CELLS; l++) g[l] = g[0];
    /* Only cells with interpolated periodic nodes differ from the element's own count. */
    if (nodes == NN)
      add_cells(p, w, g, used, NN, tangent, mean);
    else
      add_cells(p, w, g, used, nodes, tangent, mean);
  }
#if SINGLE
  FOR(i, tangent ? LAW_SIZE : TANGENT) w->mean[i] = splat(add_up(mean[i]));
#else
  FOR(i, tangent ? LAW_SIZE : TANGENT) w->mean[i] = mean[i];
#endif
}
