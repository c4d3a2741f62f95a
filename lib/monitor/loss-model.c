/* SPDX-License-Identifier: Apache-2.0 */

/* Fits a mixture of two binomial distributions by expectation maximization,
 * and tests it against a single one by their likelihood ratio. */

#include <config.h>

#include "vxoam/lib/monitor/loss-model.h"

#include <math.h>

#include "util.h"

/* No rate is taken to be nearer to 0 or 1 than this. */
#define MIN_RATE 1e-4

#define N_ITERATIONS 24

/* Natural logarithms of the odds that it takes to believe in two kinds of
 * port, and then that a given port is of the worse kind. */
#define MODEL_EVIDENCE 12.0
#define PORT_EVIDENCE 5.7

#define MIN_CONTRAST 4          /* Between the two rates. */
#define MIN_LOST 3

/* The logarithms of a probability and of its complement. */
struct chance {
    double yes, no;
};

struct mixture {
    double good_rate, bad_rate;
    struct chance good, bad;    /* That a probe is lost. */
    struct chance is_bad;       /* That a port is of the worse kind. */
};

static double
ratio(double part, double whole)
{
    return MIN(MAX(whole > 0 ? part / whole : 0, MIN_RATE), 1 - MIN_RATE);
}

static struct chance
chance(double p)
{
    return (struct chance) { log(p), log1p(-p) };
}

static struct mixture
mixture(double good_rate, double bad_rate, double bad_share)
{
    return (struct mixture) {
        good_rate, bad_rate,
        chance(good_rate), chance(bad_rate), chance(bad_share),
    };
}

static double
log_likelihood(const struct vxoam_loss_count *count, struct chance loss)
{
    return count->lost * loss.yes + (count->sent - count->lost) * loss.no;
}

/* Returns the logarithm of the odds that a port with 'count' is bad. */
static double
log_odds(const struct vxoam_loss_count *count, const struct mixture *m)
{
    return (m->is_bad.yes + log_likelihood(count, m->bad)
            - m->is_bad.no - log_likelihood(count, m->good));
}

static struct mixture
improve(const struct vxoam_loss_count counts[], size_t n,
        const struct mixture *m)
{
    double good_sent = 0, good_lost = 0, bad_sent = 0, bad_lost = 0;
    double n_bad = 0;

    for (size_t i = 0; i < n; i++) {
        double bad = 1 / (1 + exp(MIN(-log_odds(&counts[i], m), 500)));

        n_bad += bad;
        bad_sent += bad * counts[i].sent;
        bad_lost += bad * counts[i].lost;
        good_sent += (1 - bad) * counts[i].sent;
        good_lost += (1 - bad) * counts[i].lost;
    }
    return mixture(ratio(good_lost, good_sent), ratio(bad_lost, bad_sent),
                   ratio(n_bad, n));
}

/* Returns the logarithm of how much likelier 'm' makes 'counts' than one
 * 'rate' for all of them does. */
static double
evidence(const struct vxoam_loss_count counts[], size_t n,
         const struct mixture *m, double rate)
{
    struct chance single = chance(rate);
    double sum = 0;

    for (size_t i = 0; i < n; i++) {
        double odds = log_odds(&counts[i], m);

        sum += (m->is_bad.no + log_likelihood(&counts[i], m->good)
                + MAX(odds, 0) + log1p(exp(-fabs(odds)))
                - log_likelihood(&counts[i], single));
    }
    return sum;
}

/* Returns true if the 'n' ports in 'counts' are of two kinds, and sets 'lossy'
 * in those that are beyond doubt of the worse. */
bool
vxoam_loss_classify(struct vxoam_loss_count counts[], size_t n)
{
    double sent = 0, lost = 0, worst = 0;
    struct mixture m;

    for (size_t i = 0; i < n; i++) {
        counts[i].lossy = false;
        sent += counts[i].sent;
        lost += counts[i].lost;
        if (counts[i].lost >= MIN_LOST) {
            worst = MAX(worst, ratio(counts[i].lost, counts[i].sent));
        }
    }
    if (worst < VXOAM_MIN_LOSS) {
        return false;
    }

    m = mixture(ratio(lost / 4, sent), worst, 0.25);
    for (int i = 0; i < N_ITERATIONS; i++) {
        m = improve(counts, n, &m);
    }
    if (m.bad_rate < MAX(VXOAM_MIN_LOSS, MIN_CONTRAST * m.good_rate)
        || evidence(counts, n, &m, ratio(lost, sent)) < MODEL_EVIDENCE) {
        return false;
    }

    for (size_t i = 0; i < n; i++) {
        counts[i].lossy = (counts[i].lost >= MIN_LOST
                           && log_odds(&counts[i], &m) >= PORT_EVIDENCE);
    }
    return true;
}
