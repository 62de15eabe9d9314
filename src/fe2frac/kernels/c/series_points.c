/* The crack of series.h at many points: around a law, which it calls and takes the place of, or
 * around a material that Python calls in between. */
#include "law_points.h"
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
  Guess guess;
} Frame;

static void find_stretch(const Series *series, const vec *z, Frame *frame) {
  vec x[NV];
  UNROLL(i, DD) frame->guess.axes[i / DIM][i % DIM] = splat(identity(i));
  UNROLL(m, M) frame->guess.u[m] = ZERO;
  find_frame(z, &frame->stretch, x);
  elastic(series->numbers, x, &frame->stretch);
  degrade(series->numbers, z + S, frame->share);
  UNROLL(i, NZ) frame->whole[i] = i < DD ? stretch_entry(&frame->stretch, i) : z[i];
}

static void back_to_z(const vec *z, const Frame *frame, vec *response, int tangent) {
  chain(z, &frame->stretch, response, 1, tangent);
  response[ENERGY] = pick((mask)(determinant(z) > 0), response[ENERGY], splat(INFINITY));
}

/* Of the energy in `out`, which is that at `next`: the opening's own. */
static vec opening_energy(const vec *out, const vec *response, const vec *input, const vec *next) {
  vec energy = out[ENERGY] - response[ENERGY];
  FOR(i, S) {
    vec flux = response[FLUX + i];
    FOR(j, S) flux += response[TANGENT + i * NZ + j] * (next[j] - input[j]) / 2;
    energy -= flux * (next[i] - input[i]);
  }
  return energy;
}

static void law_point(const Series *series, const vec *z, vec *out, int tangent, History history) {
  const History trial = {history.values, history.size, 0};
  vec best[NZ] = {0}, opening = splat(INFINITY), best_opening = ZERO, lowest = opening;
  vec input[NZ], next[NZ], response[POINT_SIZE] = {0}, strain = splat(1e-6);
  Frame frame;
  find_stretch(series, z, &frame);
  UNROLL(i, S) strain = vmax(strain, vabs(frame.whole[i] - identity(i)));
  UNROLL(i, NZ) input[i] = frame.whole[i];
  mask going = (mask)(frame.share[0] > 0);
  if (any(going)) { /* the law's tangent at rest gives a first guess */
    UNROLL(i, NZ) next[i] = splat(identity(i));
    FOR(i, NZ * NZ) response[TANGENT + i] = splat(series->rest[i]);
    open_crack(series, frame.whole, frame.share, next, response, 0, 0, ZERO, &frame.guess);
    UNROLL(i, S) input[i] = pick(going, next[i], input[i]);
  }
  FOR(iteration, LAW_ITERATIONS) {
    series->law(series->constants, 1, input, response, 1, &trial);
    memcpy(next, input, sizeof next);
    const int needed = history.size || iteration == LAW_ITERATIONS - 1;
    const vec near = needed ? splat(INFINITY) : LAW_TOLERANCE * strain;
    const vec moved = open_crack(series, frame.whole, frame.share, next, response, out, tangent,
                                 near, &frame.guess);
    going = (mask)(moved > LAW_TOLERANCE * strain);
    if (!any(going)) break;
    if (history.size) { /* a plastic tangent overshoots where the law unloads, so go halfway back */
      const mask high = (mask)(response[ENERGY] + opening > lowest + 1e-15 * series->stiffness);
      const vec coming = opening_energy(out, response, input, next);
      lowest = pick(high, lowest, response[ENERGY] + opening);
      best_opening = pick(high, best_opening, opening);
      opening = pick(high, (opening + best_opening) / 2, coming);
      UNROLL(i, S) {
        best[i] = pick(high, best[i], input[i]);
        next[i] = pick(high, (input[i] + best[i]) / 2, next[i]);
      }
    }
    UNROLL(i, S) input[i] = pick(going, next[i], input[i]);
  }
  if (history.advances) series->law(series->constants, 1, input, response, 0, &history);
  out[ENERGY] = pick(going, splat(INFINITY), out[ENERGY]);
  out[NORMAL_STRESS] = response[NORMAL_STRESS], out[NORMAL_STRAIN] = response[NORMAL_STRAIN];
  if (ACROSS) out[NORMAL_STRAIN] = z[DD];
  UNROLL(k, POINT_SIZE - LAW_SIZE) out[LAW_SIZE + k] = response[LAW_SIZE + k];
  back_to_z(z, &frame, out, tangent);
}

/* The `constants` are a Series. */
void law_lanes(const double *constants, long count, const void *inputs, void *outputs, int tangent,
               const History *history) {
  FOR(q, count) {
    History own = *history;
    if (own.size) own.values = (vec *)own.values + q * own.size;
    law_point((const Series *)constants, (const vec *)inputs + q * NZ,
              (vec *)outputs + q * POINT_SIZE, tangent, own);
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
    const mask found =
        finite_lanes(open_crack(series, frame.whole, frame.share, input, response,
                                condense ? out : 0, 1, splat(INFINITY), &frame.guess));
    write_rows(input, NZ, inputs + first * NZ, NZ, used);
    if (!condense) continue;
    back_to_z(own, &frame, out, 1);
    out[ENERGY] = pick(found, out[ENERGY], splat(INFINITY));
    write_rows(out, LAW_SIZE, rows, RESPONSE_SIZE, used);
  }
}
