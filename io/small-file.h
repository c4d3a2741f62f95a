/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_SMALL_FILE_H
#define VXOAM_IO_SMALL_FILE_H 1

/* Reads a file that an operator wrote, without holding up the daemon. */

#include "compiler.h"

struct ds;

char *vxoam_read_small_file(const char *name, struct ds *)
    OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/io/small-file.h */
