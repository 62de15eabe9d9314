/* The boundary between Python and the kernels. The C compiler and cffi both read this file. */

/* The past of some points: so many numbers for each, of which a law with a state reads the first.
 * If it `advances`, it overwrites them with those after the step. */
typedef struct {
  void *values;
  long size;
  int advances;
} History;

typedef void (*LawFunction)(const double *, long, const void *, void *, int, const History *);
void law_lanes(const double *constants, long count, const void *z, void *out, int tangent,
               const History *history);
void law_points(const double *constants, long count, const double *z, double *responses,
                int tangent, const History *history);

/* dilatation.h for a table of `elements` with `count` points each. */
void dilate_points(long elements, long count, const double *weights, const double *z, double *seen);
void undilate_points(long elements, long count, const double *weights, const double *z,
                     double *responses, double *dyads);

/* The map from z to the elastic stretch, and the chain rule back, for a table of points. */
void stretch_points(const double *constants, long count, const double *z, double *stretched);
void chain_points(const double *constants, long count, const double *z, double *responses);

/* With `fluxes` P, the stress P F^T / det F; without, the strain ln V of F = V R. */
void deformed_tensors(long count, const double *deformations, const double *fluxes, double *out);

/* A crack in series with a material; see `Gauge` in materials/split.py. */
typedef struct {
  const double *numbers; /* of the generated code */
  const double *rest;    /* the material's tangent */
  double stiffness;      /* its largest entry */
  long facets;
  const double *facet, *matrix;
  double each, trace;
  LawFunction law; /* with its `constants`: the material, if that is a law */
  const double *constants;
} Series;

/* A `law` in axes that are the columns of a `rotation`. */
typedef struct {
  const double *rotation;
  LawFunction law;
  const double *constants;
} Turned;

/* Move the material's `inputs` on, from its `responses` there; `condense` makes these the crack's.
 */
void series_points(const Series *series, long count, const double *z, double *inputs,
                   double *responses, int condense);

typedef struct {
  long rows;
  const int *start, *column;
  const double *value;
} Sparse;

/* The supernodes of a Cholesky factor. Supernode k has the columns first[k] to first[k + 1] and
 * the rows row[row_start[k]:row_start[k + 1]]. */
typedef struct {
  long count;
  const long *first, *row_start;
  const int *row;
  const int *order; /* the unknown that is eliminated in each place */

  /* For linear_lanes.c. */
  const long *offset; /* of each supernode, which is stored by rows */
  const int *owner;   /* the supernode of each column */
  const long *target; /* per matrix block: offset, row stride and column stride in the factor */

  /* For linear_frontal.c. The last supernode is the root of the tree. */
  const int *child, *sibling; /* the first and the next; negative if there is none */
  const long *block_start;    /* the matrix blocks of k are block[block_start[k]:...] */
  const int *block;
} Symbolic;

/* One grid of the multigrid preconditioner. */
typedef struct {
  Sparse matrix, prolongation;
  const double *inverse_diagonal;
} Level;

/* The levels, then the factor L D L^T of the coarsest matrix, with L strictly lower. */
typedef struct {
  long count;
  const Level *level;
  Sparse factor;
  const double *inverse_pivot;
  const int *place;
} Preconditioner;

/* One discretised RVE. Its matrix is a list of blocks, of the lower triangle only. */
typedef struct {
  long size, blocks;
  const int *block_row, *block_column;
  const double *crack;    /* per block: the Hessian of the mean crack energy's quadratic part */
  const double *area;     /* the same of the crack's area */
  const double *diagonal; /* of the undeformed cell's matrix: the scale of each unknown */
  const char *kind;
  double stiffness;       /* sets the size of round-off in an energy */
  double ceiling;         /* of the damage */
  const LawFunction *law; /* per phase */
  const double *const *constants;
  const double *gc;

  /* Groups of quadrature points of one phase: elements, or chunks of a cubature rule. */
  long groups, max_points;
  const long *point_start, *node_start, *table_start, *block_start;
  const int *phase, *node, *block;
  const double *weight, *table;

  /* The springs of its bonds; see assemble_bonds.c. */
  long springs;
  const int *spring_nodes, *spring_blocks; /* the latter of each node, and between the two */
  const double *spring_area;               /* over the cell's volume */
  const double *spring_numbers;            /* the normal, the penalty, both strengths and both gc */
  const double *spring_constants;

  long modes;     /* reduced: fluctuation modes, which come before the damage modes */
  double penalty; /* reduced: stiffness against healing */

  Symbolic symbolic;
  Preconditioner preconditioner;
} Problem;

typedef struct {
  double tolerance;    /* on sqrt(Newton decrement / energy) */
  double one_step;     /* the same measure: below it, return PENDING after one Newton step */
  double stall;        /* the same measure: below it, descent that has stopped has converged */
  double forcing;      /* relative accuracy of iterative linear solves */
  double crack_core;   /* the macro phase field above which stability is not examined */
  double coast, drift; /* how far z may move along its strain and across it, without a solve */
  int iterations, linear_iterations;
  int frozen; /* bits 1 << FLUCTUATION and 1 << DAMAGE */
  int alternate;
  int tangent;
  int stability; /* IGNORE, WARN or FOLLOW */
  int probe;     /* whether conjugate gradients must look for an unstable mode */
  int (*interrupted)(void);
} Options;

/* The points to solve. `trial` and `committed` are tables of micro.pool.state_type, and the
 * other integers are byte offsets of its fields, which are negative where one is not kept. Only a
 * committed row has a `history`, as [group][point][HISTORY]; without one, nothing has flowed. */
typedef struct {
  long count;
  const long *index;
  const double *z;
  char *trial, *committed;
  long stride, committed_stride, last, anchor, response, unknowns, sensitivity, history, springs;
} Points;

long workspace_bytes(const Problem *problem);
void solve_points(const Problem *problem, const Options *options, const Points *points,
                  void *workspace);
/* Take the committed history through the step to the trial's unknowns at z. */
void advance_points(const Problem *problem, const Points *points, void *workspace);
/* Per point: whether its matrix is definite at the predicted state, which is not solved for. */
void probe_points(const Problem *problem, const Options *options, const Points *points,
                  void *workspace, char *definite);
/* Write each point's answer into the row `place` of `responses`, from the tangent if it has moved
 * by less than `slack`. Lists the points that have no answer yet, and returns their number. */
long answer_points(const Points *points, double slack, const long *place, double *responses,
                   long *unanswered);
void assemble_undeformed(const Problem *problem, void *workspace, double *blocks);

/* A periodic grid of equal voxels; a 2D one has n[1] = 1. A field is an array [unknown][x][y][z].
 * An energy is a sum over the voxels, times `scale`. */
typedef struct {
  long n[3], threads;
  const int *phase;    /* negative in a pore */
  const int *element;  /* each voxel's place in a history */
  const double *table; /* [point][corner]: the shape function's gradient, then its value */
  double scale;
  const LawFunction *law;
  const double *const *constants;
  const double *crack; /* per phase: gc, and the area's factors of |grad d|^2 and of d^2 */
  void *scratch;
  int (*interrupted)(void);
} Voxels;

/* What `voxel_assemble` writes. Without a `stencil` it takes no second derivatives. */
typedef struct {
  double *sums; /* per plane x: a response, in which only sums over the voxels are filled in */
  double *residual;
  float *stencil;
  float *coupling; /* one field for each entry of z */
  int convex;      /* whether points whose tangent is indefinite get a definite one */
  int laws_only;   /* whether to leave out the crack's energy, and fluxes that are not finite */
  double *history; /* [element][point][HISTORY]; without one, nothing has flowed */
  int advances;    /* whether to overwrite it with that after the step */
} Assembly;

long voxel_scratch_bytes(const Voxels *v);
long voxel_stencil_bytes(const Voxels *v);
void voxel_assemble(const Voxels *v, const double *z, const double *x, const Assembly *out);

/* Add a matrix times x to y. It is a stencil, or one element matrix for each phase. */
void voxel_multiply(const Voxels *v, const float *stencil, const double *x, double *y);
void voxel_diagonal(const Voxels *v, const float *stencil, double *y);
void voxel_multiply_phases(const Voxels *v, const double *matrices, const double *x, double *y);
/* Add one element vector for each phase to y; and per phase, add up the elements' values of x. */
void voxel_spread(const Voxels *v, const double *vectors, double *y);
void voxel_collect(const Voxels *v, const double *x, double *vectors);

/* The vectors of conjugate gradients. `real` is what the FFT reads and writes. */
typedef struct {
  double *x, *r, *d, *Ad;
  float *real;
  const char *free;
} Krylov;

double voxel_dot(const Voxels *v, const double *a, const double *b);
double voxel_mixed_dot(const Voxels *v, const float *a, const double *b);
/* x += length d, and real = r -= length Ad in the free unknowns. */
void voxel_advance(const Voxels *v, const Krylov *k, double length);
/* Multiply a spectrum by Green's symmetric matrices. Returns the product of before and after. */
double voxel_green(const Voxels *v, const float *green, float *spectrum);
/* d = real + share d in the free unknowns, and Ad = 0. */
void voxel_turn(const Voxels *v, const Krylov *k, double share);

/* A symmetric matrix of the part, with a square block for each pair of neighbouring nodes. It is
 * the sum over the ranks of what each has assembled. See blocks.h. */
typedef struct {
  long rows, owned; /* the rank's own nodes come first */
  const int *start, *column;
  const char *shared; /* per node: whether another rank has it too */
  double *values;
} Blocks;

/* y = A x, or with `magnitudes` |A| x. */
void blocks_multiply(const Blocks *A, const double *x, double *y, int magnitudes);
/* Mark the `given` nodes and their neighbours. */
void blocks_widen(const Blocks *A, const char *given, int *found);
/* Both triangles by rows of numbers, with zeros where an unknown is not `free`. Each row is written
 * from its place in `next` on, and `number` gives the nodes' columns. */
void blocks_expand(const Blocks *A, const char *free, const int *number, int *next, int *column,
                   double *values);

/* From the rigid motions of aggregates to the unknowns of nodes. */
typedef struct {
  const int *start, *column;
  float *values;
} Prolongation;

/* Replace diagonal blocks by definite inverses in their `free` unknowns. */
void level_invert(long count, const char *free, double *blocks);
/* Per block of A: its squared norm, in the motions that are `weight`ed. */
void level_strengths(const Blocks *A, const double *weight, double *strengths);
/* Each node's `aggregate` moves it by its `arm`. One step of Jacobi's method smooths that. */
void level_prolongation(const Blocks *A, const double *inverse, const char *free,
                        const int *aggregate, const double *arm, const Prolongation *P);
/* Add P^T A P to `coarse`. */
void level_galerkin(const Blocks *A, const Prolongation *P, const Blocks *coarse);

/* What a cycle keeps of a level. All but the `values` are padded; see blocks_cycle.c. */
typedef struct {
  float *values, *inverse, *x, *r;
} Smoother;

/* Copy the blocks beside the diagonal. */
void cycle_copy(const Blocks *A, const Smoother *s);
/* The halves of a cycle: smooth from x = 0, and restrict the residual; add the `coarse` correction,
 * and smooth. `r` then has this rank's share of the residual at shared nodes. */
void cycle_down(const Blocks *A, const Smoother *s, const Prolongation *P, const double *b,
                float *coarse);
void cycle_up(const Blocks *A, const Smoother *s, const Prolongation *P, const double *b,
              const float *coarse, double *answer);

/* A rank's elements of the part. */
typedef struct {
  const int *nodes;
  const double *positions;
  const double *shape, *phase_shape; /* [point][node]: the reference gradient, then the value */
  const double *weights;
  const double *gc, *length, *anisotropy; /* per element; the last may be missing */
  const double *weakening;                /* the same */
  const double *numbers;                  /* of the generated crack density */
} Elements;

/* One pass over some of them. What is missing is not computed. Tables have a row for each point. */
typedef struct {
  long count;
  const long *elements, *places; /* the latter in the tables */
  const double *x;               /* the unknowns at all of the rank's nodes */
  const double *temperature;     /* a table */

  /* The material: a law, or a table that starts each row as a response does, or none. */
  LawFunction law;
  const double *constants, *responses;
  double *memo;        /* of the law: for each batch of this pass, the last z and its responses */
  long stride;         /* of `responses` or `answers` */
  const double *dyads; /* a table; see dilatation.h */

  double *z, *answers; /* tables; the latter gets the first `stride` outputs of the law */
  double *sums;        /* the law's energy, the crack's energy, and its area */
  double *force;
  double toughening; /* a factor on the crack's share of force and matrix */
  const Blocks *matrix;
  const int *row;       /* of each node in the matrix, or -1 */
  double viscosity;     /* a factor on each point's stress and, as it breaks, its element's */
  const double *moduli; /* modulus, which adds to the stiffness against each entry of F */
} Pass;

void part_pass(const Elements *mesh, const Pass *pass);
