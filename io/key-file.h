/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_KEY_FILE_H
#define VXOAM_IO_KEY_FILE_H 1

/* A key file, read again whenever it changes.
 *
 * A file that cannot be read has no keys, so that nothing is accepted.  One
 * with a mistake in it leaves the keys as they were. */

#include <sys/stat.h>

struct vxoam_key_file {
    char *name;
    struct vxoam_pd_keys *keys; /* Never null. */
    char *error;                /* What is wrong with the file, or NULL. */

    struct stat stat;           /* When it was last read. */
    long long int checked_at;
    long long int retry_at;     /* LLONG_MAX if it could be read. */
};

struct vxoam_key_file *vxoam_key_file_open(const char *name);
void vxoam_key_file_close(struct vxoam_key_file *);
void vxoam_key_file_refresh(struct vxoam_key_file *);

#endif /* vxoam/io/key-file.h */
