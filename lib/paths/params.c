/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/params.h"

#include <math.h>
#include <string.h>

#include "util.h"
#include "vxoam/lib/config/args.h"

/* Takes a percentage, with or without its sign, or a fraction. */
static char *
parse_confidence(const char *s, double *confidence)
{
    char *word = vxoam_value_trim(s);
    size_t n = strspn(word, "0123456789.");
    bool percent = !strcmp(word + n + strspn(word + n, " "), "%");
    char *end;
    double value = strtod(word, &end);
    bool ok = n && end == word + n && (percent || !word[n]);

    free(word);
    if (percent || value >= 1) {
        value /= 100;
    }
    if (!ok || value < 0.5 || value > 0.99999901) {
        return xstrdup("expected a percentage from 50 to 99.9999");
    }
    *confidence = value;
    return NULL;
}

/* Reads into 'params' the arguments that mean the same to a switch and to a
 * controller.  The caller has set 'params->traverse'. */
void
vxoam_pd_params_from_args(struct vxoam_pd_params *params,
                          struct vxoam_args *args)
{
    params->has_vni = vxoam_args_uint(args, "vni", 0, 0xffffff, &params->vni);
    if (params->traverse) {
        const char *confidence = vxoam_args_string(args, "confidence");

        if (confidence) {
            vxoam_args_check(args, "confidence",
                             parse_confidence(confidence,
                                              &params->confidence));
        }
        vxoam_args_uint(args, "sport", 1, UINT16_MAX, &params->first_port);
        vxoam_args_uint(args, "max-ports", 1, VXOAM_PD_MAX_PORTS,
                        &params->max_ports);
    }
    vxoam_args_uint(args, "size", 0, VXOAM_PD_MAX_SIZE, &params->size);
    vxoam_args_uint(args, "count", 1, 1000, &params->count);
    vxoam_args_msec(args, "timeout", 10, 10000, &params->timeout_ms);
    vxoam_args_seconds(args, "time-limit", 1, 3600, &params->time_limit);
}

/* The stopping rule of the Multipath Detection Algorithm, in closed form.
 * Returns how many ports must have shown only 'seen' choices for the chance to
 * be at most 'alpha' that there is one more, as likely as the others. */
unsigned int
vxoam_pd_stopping_point(size_t seen, double alpha)
{
    double k = MAX(seen, 1);

    return ceil(log(alpha / (k + 1)) / log(k / (k + 1)));
}
