/* Hamiltonian paths for kappa, split as in `mcmc.hamiltonian`, but followed in xi.
 *
 * A path that is inaccurate is tried again with finer steps, which lets a chain through a tight
 * corner. That is reversible if each coarser one fails from the far end too (Biron-Lattes et al.
 * 2024).
 */
enum { LEVELS = 3, FINER = 3, MORE = 2 };  // each level has steps so much finer, and more of them

typedef struct {
    double kinetic_lost, error;
} Energies;

static double kinetic(const Chain *h, const double *velocity) {
    double image[h->M];
    forward(h, &h->prior, velocity, image);
    solve(h->M, h->white.residual_root, image);
    return 0.5 * (squares(h->field, velocity) + squares(h->M, image));
}

/* That of the log weight, with the emulator's usual covariance. It gives the whole potential. */
static double find_force(const Chain *h, const Point *point, double *force) {
    long M = h->M;
    double actual[M], linear[M], pulled[M];
    BY_FOUR(i, 0, M) AT(actual + i) = AT(h->setup->y + i) - AT(point->eta + i);
    solve(M, h->guide, actual);
    linear_misfit(h, h->white.offset, point->kappa, linear);
    double potential = 0.5 * (squares(h->field, point->xi) + squares(M, actual));
    solve_transposed(M, h->guide, actual);
    solve_transposed(M, h->white.residual_root, linear);
    clear(h->field, force);
    EACH(k, h->d) {
        BY_FOUR(i, 0, M) {
            AT(pulled + i) = AT(point->slope + k * M + i) * AT(actual + i);
            AT(pulled + i) -= AT(h->white.slope + k * M + i) * AT(linear + i);
        }
        add_transposed(M, sigma(h, &h->prior, k), h->prior.roots + k * h->matrix, pulled,
                       force + k * M);
    }
    update(h, &h->prior, -1, h->white.total_root, h->white.total_root, force);
    return potential;
}

/* The velocity is overwritten with its last value. */
static Energies follow(Chain *h, const double *mean, const Point *start, double *velocity,
                       double size, long steps, Point *end) {
    double force[h->field], cosine = cos(size), sine = sin(size);
    double energy = kinetic(h, velocity), first = find_force(h, start, force), last = first;
    copy(h->field, start->xi, end->xi);
    EACH(step, steps) {
        BY_FOUR(i, 0, h->field) {
            Lanes offset = AT(end->xi + i) - AT(mean + i),
                  kicked = AT(velocity + i) + 0.5 * size * AT(force + i);
            AT(end->xi + i) = AT(mean + i) + cosine * offset + sine * kicked;
            AT(velocity + i) = cosine * kicked - sine * offset;
        }
        colour(h, &h->prior, end->xi, end->kappa);
        evaluate(h, end, 0);
        last = find_force(h, end, force);
        add(h->field, 0.5 * size, force, velocity);
        if (!(last < first + 1e4)) return (Energies){-INFINITY, INFINITY};
    }
    energy -= kinetic(h, velocity);
    return (Energies){energy, fabs(last - first - energy)};
}

/* Into the proposed point's xi. It gives the kinetic energy lost, and how many times it refined. */
static double propose_path(Chain *h, long s, long *level) {
    double mean[h->field], first[h->field], last[h->field], tolerance = h->controls->tolerance;
    add_matrices(h->M, h->prior.residual, usual_error(h, s), h->guide);
    factor(h->m, h->M, h->guide);
    clear(h->field, mean);
    add_mean(h, &h->prior, 1, mean);
    draw_normals(h, first);
    update(h, &h->prior, -1, h->white.summed_roots, h->white.total_root, first);

    double size = h->controls->step_size * (0.8 + 0.4 * uniform(h));
    long steps = h->controls->steps;
    Energies found;
    for (*level = 0;; ++*level, size /= FINER, steps *= MORE) {
        copy(h->field, first, last);
        found = follow(h, mean, &h->point, last, size, steps, &h->proposed);
        if (found.error < tolerance || *level == LEVELS - 1) break;
    }
    if (!(found.error < 100)) return -INFINITY;
    EACH(coarser, *level) {
        size *= FINER, steps /= MORE;
        copy(h->field, last, first);
        if (follow(h, mean, &h->proposed, first, -size, steps, &h->spare).error < tolerance)
            return -INFINITY;
    }
    return found.kinetic_lost;
}
