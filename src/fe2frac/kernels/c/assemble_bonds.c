/* The springs of a cell's bonds. Each joins two nodes, and its normal turns with the cell's F. */
#include "assemble.h"

/* The variables are the jump and F. Second derivatives fill the lower triangle. */
enum { VARIABLES = DIM + DD, NUMBERS = DIM + 5 };

typedef struct {
  vec elastic, spent, damage, first[VARIABLES], second[VARIABLES][VARIABLES];
} Pull;

/* From the UFL energy: `spring_force` and, with the second derivatives too, `spring_stiffness`.
 * Their inputs are the variables, the spring's numbers, and its state. */
#include "generated.h"

static void add_stiffness(const Problem *p, Work *w, long k, const Pull *pull) {
  const double area = p->spring_area[k];
  const int *nodes = p->spring_nodes + 2 * k, *blocks = p->spring_blocks + 3 * k;
  UNROLL(i, DIM) {
    UNROLL(j, DIM) {
      const vec entry = area * (j <= i ? pull->second[i][j] : pull->second[j][i]);
      UNROLL(b, 3) w->matrix[blocks[b] * BLOCK + i * NB + j] += b < 2 ? entry : -entry;
    }
    /* This trace gives a place to a piece that has come off, and no force. */
    const double trace = 1e-10 * area * p->spring_numbers[k * NUMBERS + DIM];
    UNROLL(b, 3) w->matrix[blocks[b] * BLOCK + i * NB + i] += b < 2 ? trace : -trace;
    UNROLL(m, DD) {
      w->coupling[(nodes[0] * NB + i) * NZ + m] -= area * pull->second[DIM + m][i];
      w->coupling[(nodes[1] * NB + i) * NZ + m] += area * pull->second[DIM + m][i];
    }
  }
  FOR(m, DD)
    FOR(n, m + 1) {
      w->mean[TANGENT + m * NZ + n] += area * pull->second[DIM + m][DIM + n];
      if (n < m) w->mean[TANGENT + n * NZ + m] += area * pull->second[DIM + m][DIM + n];
    }
}

void add_bonds(const Problem *p, Work *w, int tangent) {
  vec x[VARIABLES + NUMBERS + SPRING_STATE];
  Pull pull;
  UNROLL(m, DD) x[DIM + m] = w->z[m];
  w->debonding = w->bond_damage = ZERO;
  FOR(k, p->springs) {
    const long a = p->spring_nodes[2 * k], b = p->spring_nodes[2 * k + 1];
    if (outside(w, a) && outside(w, b)) continue;
    UNROLL(i, DIM) x[i] = w->x[b * NB + i] - w->x[a * NB + i];
    UNROLL(i, NUMBERS) x[VARIABLES + i] = splat(p->spring_numbers[k * NUMBERS + i]);
    UNROLL(i, SPRING_STATE) {
      vec state = ZERO;
      FOR(l, W) state[l] = w->springs[l] ? w->springs[l][k * SPRING_STATE + i] : 0;
      x[VARIABLES + NUMBERS + i] = state;
    }
    (tangent ? spring_stiffness : spring_force)(p->spring_constants, x, &pull);
    const double area = p->spring_area[k];
    w->mean[ENERGY] += area * pull.elastic, w->debonding += area * pull.spent;
    w->bond_damage = vmax(w->bond_damage, pull.damage);
    UNROLL(i, DIM) {
      w->residual[a * NB + i] -= area * pull.first[i];
      w->residual[b * NB + i] += area * pull.first[i];
    }
    UNROLL(m, DD) w->mean[FLUX + m] += area * pull.first[DIM + m];
    if (tangent) add_stiffness(p, w, k, &pull);
  }
  w->remainder += w->debonding;
}
