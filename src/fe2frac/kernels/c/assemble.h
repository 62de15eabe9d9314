/* What an assembler provides: assemble_mesh.c, assemble_modes.c or assemble_path_modes.c. */
#pragma once

#include "history.h"
#include "work.h"

/* At w->z and w->x, add the laws' share to w->mean, w->remainder, w->area and w->residual,
 * and with `tangent` to w->matrix and w->coupling. A penalty goes straight into w->potential.
 * With a history, set w->plastic. */
void add_groups(const Problem *p, Work *w, int tangent);

/* assemble_bonds.c: add the springs' share too, and set w->debonding and w->bond_damage. */
void add_bonds(const Problem *p, Work *w, int tangent);

/* The law of group g, from w->strain to w->law. Lane l reads the history that begins at `rows[l]`,
 * unless that is null. */
INLINE void evaluate_law(const Problem *p, Work *w, long g, long points, int tangent,
                         double *const rows[PACK]) {
  pack past[NQ * HISTORY + 1];
  const History history = {past, HISTORY, w->advances};
  if (HISTORY) read_history(rows, points, past, (void *)w->law);
  p->law[p->phase[g]](p->constants[p->phase[g]], points, w->strain, w->law, tangent, &history);
  if (HISTORY && w->advances) write_history(past, points, rows);
}
