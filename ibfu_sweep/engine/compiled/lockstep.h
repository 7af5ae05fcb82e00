/* Chains as coroutines, so that one call of a Python simulator serves them all.
 *
 * Each runs until it needs eta. When all are waiting or done, Python is called back.
 */
#ifdef __GLIBC__
#include <ucontext.h>

typedef struct {
    ucontext_t context, *home;
    Chain chain;
    double *memory, *stack;
    long number, row;  // among the chains, and among those that are waiting; -1 once it is done
    Positions *positions;
    Visits *visits;
} Coroutine;

static void ask(Chain *h, const double *theta, double *eta, double *slope) {
    Coroutine *own = h->coroutine;
    const Function *f = h->function;
    long row = own->row;
    copy(h->field, theta, f->theta + row * h->field);
    swapcontext(&own->context, own->home);
    copy(h->M, f->eta + row * h->M, eta);
    copy(h->field, f->slope + row * h->field, slope);
}

static _Thread_local Coroutine *starting;  // makecontext passes no pointers

static void start(void) {
    Coroutine *own = starting;
    run_chain(&own->chain, own->positions, own->visits, own->number);
    own->row = -1;
}

static long in_lockstep(const Chain *like, Positions *positions, Visits *visits) {
    long b = positions->b, failed = 0, size = (1 << 18) + 32 * like->field * sizeof(double);
    Coroutine *all = calloc(b, sizeof(Coroutine));
    ucontext_t home;
    if (!all) return 1;
    EACH(c, b) {
        Coroutine *own = all + c;
        *own = (Coroutine){
            .home = &home, .chain = *like, .number = c, .positions = positions, .visits = visits};
        own->chain.coroutine = own, own->chain.ask = ask;
        own->memory = open_chain(&own->chain), own->stack = malloc(size);
        failed |= !own->memory || !own->stack || getcontext(&own->context);
        own->context.uc_stack = (stack_t){.ss_sp = own->stack, .ss_size = size};
        own->context.uc_link = &home;
        if (!failed) makecontext(&own->context, start, 0);
    }
    for (volatile long waiting = !failed; waiting;) {
        waiting = 0;
        for (volatile long c = 0; c < b; c++) {
            if (all[c].row < 0) continue;
            all[c].row = waiting, starting = all + c;
            swapcontext(&home, &all[c].context);
            waiting += all[c].row >= 0;
        }
        if (waiting && ((long (*)(long))like->function->callback)(waiting)) break;
    }
    EACH(c, b) free(all[c].memory), free(all[c].stack);
    free(all);
    return failed;
}

long has_coroutines(void) { return 1; }
#else
static long in_lockstep(const Chain *like, Positions *positions, Visits *visits) { return 1; }

long has_coroutines(void) { return 0; }
#endif
