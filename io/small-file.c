/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/small-file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "openvswitch/dynamic-string.h"
#include "socket-util.h"
#include "util.h"

#define MAX_FILE_SIZE (1024 * 1024)

/* Reads the whole of the file 'name' into 'ds', which must be empty.  Returns
 * NULL or a message for the caller to free.  Nothing but a regular file will
 * do, since reading a pipe could hold up the daemon. */
char *
vxoam_read_small_file(const char *name, struct ds *ds)
{
    int fd = open(name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    const char *error = NULL;
    struct stat st;

    if (fd < 0 || fstat(fd, &st)) {
        error = ovs_strerror(errno);
    } else if (!S_ISREG(st.st_mode)) {
        error = "not a regular file";
    } else if (st.st_size > MAX_FILE_SIZE) {
        error = "larger than 1 MB";
    } else {
        size_t n;
        int retval = read_fully(fd, ds_put_uninit(ds, st.st_size), st.st_size,
                                &n);

        error = retval > 0 ? ovs_strerror(retval) : NULL;
        ds_truncate(ds, n);
    }

    if (fd >= 0) {
        close(fd);
    }
    return nullable_xstrdup(error);
}
