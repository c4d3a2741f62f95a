/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_LINES_H
#define VXOAM_CONFIG_LINES_H 1

/* The small text files that operators write: key files, VTEP lists and the
 * agent's configuration.
 *
 * Such a file holds words on lines.  It reads the same in UTF-8 or UTF-16,
 * with or without a byte-order mark, with any line ends, and with any amount
 * of blank space.  A word that starts with "#" starts a comment. */

#include <stddef.h>

#include "compiler.h"

/* Takes the 'n' words of a line, at least one.  Returns NULL, or else a
 * malloc()'d message. */
typedef char *vxoam_line_func(char *const words[], size_t n, void *aux);

char *vxoam_lines_parse(const void *, size_t, vxoam_line_func *, void *aux)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_lines_parse_verbatim(const void *, size_t, vxoam_line_func *,
                                 void *aux) OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/lib/config/lines.h */
