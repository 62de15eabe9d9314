/* The crack of series.h at many points: around a law, which it calls and takes the place of, or
 * around a material that Python calls in between. */
#include "series.h"
#include "stretch.h"
#include "tables.h"

/* From UFL: elastic(constants, variables, out), which gives U, and degrade(constants, s, out) */
#include "generated.h"

#define LAW_ITERATIONS 40
#define LAW_TOLERANCE  1e-8 /* of the last step, relative to the strain; it is condensed */

typedef struct {
  Stretch stretch;
  vec whole[NZ], share[4];
} Frame;

static void find_stretch(const Series *series, const vec *z, Frame *frame) {
  vec x[NV];
  find_frame(z, &frame->stretch, x);
  elastic(series->numbers, x, &frame->stretch);
  degrade(series->numbers, z + S, frame->share);
  UNROLL(i, NZ) frame->whole[i] = i < DD ? stretch_entry(&frame->stretch, i) : z[i];
}

static void back_to_z(const vec *z, const Frame *frame, vec *response, int tangent) {
  chain(z, &frame->stretch, response, 1, tangent);
  response[ENERGY] = pick((mask)(determinant(z) > 0), response[ENERGY], splat(INFINITY));
}

static void law_point(const Series *series, const vec *z, vec *out, int tangent) {
  vec input[NZ], next[NZ], response[POINT_SIZE] = {0}, strain = splat(1e-6);
  Frame frame;
  find_stretch(series, z, &frame);
  UNROLL(i, S) strain = vmax(strain, vabs(frame.whole[i] - identity(i)));
  UNROLL(i, NZ) input[i] = frame.whole[i];
  mask going = (mask)(frame.share[0] > 0);
  if (any(going)) { /* the law's tangent at rest gives a first guess */
    UNROLL(i, NZ) next[i] = splat(identity(i));
    FOR(i, NZ * NZ) response[TANGENT + i] = splat(series->rest[i]);
    open_crack(series, frame.whole, frame.share, next, response, 0, 0);
    UNROLL(i, S) input[i] = pick(going, next[i], input[i]);
  }
  FOR(iteration, LAW_ITERATIONS) {
    series->law(series->constants, 1, input, response, 1);
    memcpy(next, input, sizeof next);
    const vec moved = open_crack(series, frame.whole, frame.share, next, response, out, tangent);
    going = (mask)(moved > LAW_TOLERANCE * strain);
    if (!any(going)) break;
    UNROLL(i, S) input[i] = pick(going, next[i], input[i]);
  }
  out[ENERGY] = pick(going, splat(INFINITY), out[ENERGY]);
  out[NORMAL_STRESS] = response[NORMAL_STRESS], out[NORMAL_STRAIN] = response[NORMAL_STRAIN];
  if (ACROSS) out[NORMAL_STRAIN] = z[DD];
  UNROLL(k, POINT_SIZE - LAW_SIZE) out[LAW_SIZE + k] = response[LAW_SIZE + k];
  back_to_z(z, &frame, out, tangent);
}

/* The `constants` are a Series. */
void law_lanes(const double *constants, long count, const void *inputs, void *outputs,
               int tangent) {
  FOR(q, count)
    law_point((const Series *)constants, (const vec *)inputs + q * NZ,
              (vec *)outputs + q * POINT_SIZE, tangent);
}

void law_points(const double *constants, long count, const double *z, double *responses,
                int tangent) {
  vec in[NZ] = {0}, out[POINT_SIZE];
  for (long first = 0; first < count; first += W) {
    const long used = rows_left(count, first);
    read_rows(z + first * NZ, NZ, used, NZ, in);
    law_lanes(constants, 1, in, out, tangent);
    double *rows = responses + first * RESPONSE_SIZE;
    write_rows(out, tangent ? LAW_SIZE : TANGENT, rows, RESPONSE_SIZE, used);
  }
}

void series_points(const Series *series, long count, const double *z, double *inputs,
                   double *responses, int condense) {
  for (long first = 0; first < count; first += W) {
    const long used = rows_left(count, first);
    double *rows = responses + first * RESPONSE_SIZE;
    vec own[NZ], input[NZ], response[LAW_SIZE], out[LAW_SIZE];
    Frame frame;
    read_rows(z + first * NZ, NZ, used, NZ, own);
    read_rows(inputs + first * NZ, NZ, used, NZ, input);
    read_rows(rows, RESPONSE_SIZE, used, LAW_SIZE, response);
    memcpy(out, response, sizeof out);
    find_stretch(series, own, &frame);
    const mask found = finite_lanes(
        open_crack(series, frame.whole, frame.share, input, response, condense ? out : 0, 1));
    write_rows(input, NZ, inputs + first * NZ, NZ, used);
    if (!condense) continue;
    back_to_z(own, &frame, out, 1);
    out[ENERGY] = pick(found, out[ENERGY], splat(INFINITY));
    write_rows(out, LAW_SIZE, rows, RESPONSE_SIZE, used);
  }
}
