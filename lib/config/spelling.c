/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/spelling.h"

#include <ctype.h>
#include <stdint.h>
#include <string.h>

#include "util.h"

#define MAX_LENGTH 40

static bool
is_same(char typed, char wanted)
{
    return (tolower((unsigned char) typed) == wanted
            || (wanted == '-' && strchr("_.: ", typed)));
}

/* Returns how many letters have to be added, dropped, changed, or swapped with
 * the next, to turn 'typed' into the lower-case 'word'.  Letter case and the
 * kind of separator do not count.  Returns SIZE_MAX if either is very long. */
size_t
vxoam_count_typos(const char *typed, const char *word)
{
    size_t n = strlen(typed), m = strlen(word);
    uint8_t d[MAX_LENGTH + 1][MAX_LENGTH + 1];

    if (n > MAX_LENGTH || m > MAX_LENGTH) {
        return SIZE_MAX;
    }

    /* d[i][j] is the answer for the first 'i' and 'j' letters of the two. */
    for (size_t i = 0; i <= n; i++) {
        for (size_t j = 0; j <= m; j++) {
            if (!i || !j) {
                d[i][j] = i + j;
                continue;
            }

            d[i][j] = MIN(MIN(d[i - 1][j], d[i][j - 1]) + 1,
                          (d[i - 1][j - 1]
                           + !is_same(typed[i - 1], word[j - 1])));
            if (i > 1 && j > 1 && is_same(typed[i - 1], word[j - 2])
                && is_same(typed[i - 2], word[j - 1])) {
                d[i][j] = MIN(d[i][j], d[i - 2][j - 2] + 1);
            }
        }
    }
    return d[n][m];
}
