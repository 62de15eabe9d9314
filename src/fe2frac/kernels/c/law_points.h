/* `law_points` of api.h, for a file that defines `law_lanes`. */
#pragma once

#include "tables.h"

void law_points(const double *constants, long count, const double *z, double *responses,
                int tangent, const History *history) {
  const long size = history->size;
  vec in[NZ] = {0}, out[POINT_SIZE], past[size + 1];
  const History lanes = {past, size, history->advances};
  for (long first = 0; first < count; first += W) {
    const long used = rows_left(count, first);
    double *rows = responses + first * RESPONSE_SIZE;
    double *stored = size ? (double *)history->values + first * size : 0;
    read_rows(z + first * NZ, NZ, used, NZ, in);
    read_rows(stored, size, used, size, past);
    law_lanes(constants, 1, in, out, tangent, &lanes);
    write_rows(out, tangent ? LAW_SIZE : TANGENT, rows, RESPONSE_SIZE, used);
    if (size) write_rows(out + POINT_WORK, PLASTIC, rows + PLASTIC_WORK, RESPONSE_SIZE, used);
    if (lanes.advances) write_rows(past, size, stored, size, used);
  }
}
