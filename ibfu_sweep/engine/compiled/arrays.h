/* What Python hands over. `library.py` reads these structures, and fills them by name.
 *
 * There are m inputs, padded to M, d parameters, N runs, padded to a multiple of eight, s regions,
 * and F fields, of which delta's is the last.
 */

/* An emulator at the inputs. Its parameters t are warped, centred and over their lengths. */
typedef struct {
    long m, M, d, N;
    long matern;
    double sign;        // of an output whose logarithm is interpolated, or else 0
    double top;         // of that logarithm, above which its inverse is straight
    double curve;       // the kernel's
    double *linear;     // (d), the kernel's slope for each t
    double *warp;       // (5, d): each column's low end, width and bend, its centre and its length
    double *runs;       // (d + 1, N), their t, and then half its squared norm
    double *intercepts; // (M)
    double *slopes;     // (d, M)
    double *weights;    // (M / 4, N, 4), of the curve term
    double *to_runs;    // (M / 4, N, 4), the kernel in the inputs
    double *among;      // (M, M), likewise
    double *factor;     // (N / 8, N, 8), of the runs' covariance
    double *multiplier; // (M, M): the covariance is this times the Gaussian process's
    double *addition;   // (M, M), plus this
} Surface;

/* A simulator in Python, in place of a Surface. */
typedef struct {
    void *callback; // for so many rows of theta it fills those of the others; it gives 1 to stop
    double *theta;  // (b, d, M)
    double *eta;    // (b, M)
    double *slope;  // (b, d, M)
} Function;

/* The rest of the model. Here phi has every entry, and those that are fixed stay at 0. */
typedef struct {
    long m, M, d, F;
    long p;                // entries of phi that are free
    long rank;             // 0 if delta is not projected, and otherwise d
    long exact;            // whether the emulator's covariance is negligible
    long matern;
    double shape;          // of an inverse gamma noise variance, or else 0
    double repeats, scatter, jitter;
    double *y;             // (M)
    double *noise;         // (M, M), for a noise variance of 1
    double *theta0;        // (d)
    double *rotation;      // (d, d)
    double *bounds;        // (2, d)
    double *exponents;     // (M, M), of the kernel at a length of 1
    double *present;       // (M), 1 but for the padding
    double *jacobian;      // (rank, M)
    double *pseudoinverse; // (rank, M)
    double *centre;        // (2 F + 1), of the logs of the lengths, the sigmas and the noise variance
    double *spread;        // (2 F + 1)
    long *free;            // (p)
} Setup;

/* What guides the moves. None of it changes the posterior. */
typedef struct {
    long s;
    long c;                // Student-t distributions, whose mixture proposes a region and phi
    long loose;            // the kappa that is never held, or -1
    long freedom;          // theirs, which is even
    double *centres;       // (s, d, M), of kappa
    double *narrowness;    // (s, d, M), the reciprocals of its widths
    double *log_sizes;     // (s), their mean logs, summed over the parameters
    double *offsets;       // (s, M), of a linearisation
    double *slopes;        // (s, d, M)
    double *errors;        // (s, M, M), its covariance about eta
    double *usual_errors;  // (s, M, M), the emulator's part of that
    double *regressions;   // (s, d, d, M), of kappa on its values at the first input
    double *phi_means;     // (s, p)
    double *phi_sds;       // (s, p)
    double *z_means;       // (s, d, M)
    double *z_sds;         // (s, d, M)
    double *log_z_sds;     // (s), summed
    long *owners;          // (c), each one's region
    double *shares;        // (c)
    double *means;         // (c, p)
    double *roots;         // (c, p, p), by rows
    double *log_heights;   // (c), at its mean, with its share
} Regions;

typedef struct {
    long confined;      // whether each chain keeps to its region
    long candidates;    // of a resampling move, or 0 for none
    long steps;         // of a path
    double step_size;
    double tolerance;   // of a path's error in energy, beyond which its steps are refined
    void *generator;    // NumPy's, and the function that draws a uniform number from it
    void *next_double;
} Controls;

/* Of b chains. They are moved. */
typedef struct {
    long b;
    long *region; // (b)
    double *phi;  // (b, 2 F + 1)
    double *xi;   // (b, d, M): each kappa is its sigma times its correlations' factor times its xi
} Positions;

/* Where the chains were in each of n iterations. It is filled. */
typedef struct {
    long n;
    long *region;       // (n, b)
    double *phi;        // (n, b, 2 F + 1)
    double *kappa;      // (n, b, d, M)
    double *z;          // (n, b, d, M)
    double *eta;        // (n, b, M)
    double *slope;      // (n, b, d, M)
    double *log_ratios; // (n, b, 2), of the posterior over the mixture, here and at its proposal
    double *chances;    // (n, b, 5): that a path needed no refining, and of accepting each move
    double *errors;     // (s, M, M), the emulator's covariance, summed over each region's visits
    double *antithetic; // (b, d, M), of the last kappa
} Visits;
