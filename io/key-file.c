/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/key-file.h"

#include <limits.h>
#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "util.h"
#include "vxoam/io/small-file.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/lib/paths/keys.h"

VLOG_DEFINE_THIS_MODULE(vxoam_keys);

VXOAM_COUNTER_DEFINE(pd_key_file_refused,
                     "times that the key file could not be read or used");

/* Milliseconds between tries at a file that could not be read. */
#define RETRY_INTERVAL 1000

static void
log_outcome(const struct vxoam_key_file *file, bool kept)
{
    struct ds name = DS_EMPTY_INITIALIZER;

    vxoam_put_printable(&name, file->name, strlen(file->name));
    if (file->error) {
        VLOG_WARN("%s: %s; %s", ds_cstr(&name), file->error,
                  kept ? "keeping the keys read before"
                  : "no probe or report will be accepted");
    } else {
        char *warning = vxoam_pd_keys_warning(file->keys);

        VLOG_INFO("%s: %"PRIuSIZE" keys, signing with key %d%s",
                  ds_cstr(&name), file->keys->n, file->keys->keys[0].id,
                  file->stat.st_mode & S_IROTH
                  ? " (every user can read this file)" : "");
        if (warning) {
            VLOG_WARN("%s: %s", ds_cstr(&name), warning);
            free(warning);
        }
    }
    ds_destroy(&name);
}

static void
load(struct vxoam_key_file *file)
{
    struct ds contents = DS_EMPTY_INITIALIZER;
    struct vxoam_pd_keys *keys = NULL;
    char *old_error = file->error;

    file->retry_at = LLONG_MAX;
    file->error = vxoam_read_small_file(file->name, &contents);
    if (file->error) {
        file->retry_at = time_msec() + RETRY_INTERVAL;
        keys = xzalloc(sizeof *keys);
    } else {
        file->error = vxoam_pd_keys_parse(ds_cstr(&contents), contents.length,
                                          &keys);
        explicit_bzero(contents.string, contents.length);
    }
    ds_destroy(&contents);

    if (keys) {
        vxoam_pd_keys_destroy(file->keys);
        file->keys = keys;
    }
    if (!file->error && !file->keys->n) {
        file->error = xstrdup("there is no key in it");
    }
    if (file->error) {
        VXOAM_COUNT(pd_key_file_refused);
    }
    if (!file->error || !nullable_string_is_equal(file->error, old_error)) {
        log_outcome(file, file->keys->n > 0);
    }
    free(old_error);
}

struct vxoam_key_file *
vxoam_key_file_open(const char *name)
{
    struct vxoam_key_file *file = xzalloc(sizeof *file);

    file->name = xstrdup(name);
    file->keys = xzalloc(sizeof *file->keys);
    if (stat(name, &file->stat)) {
        memset(&file->stat, 0, sizeof file->stat);
    }
    load(file);
    return file;
}

void
vxoam_key_file_close(struct vxoam_key_file *file)
{
    if (file) {
        vxoam_pd_keys_destroy(file->keys);
        free(file->name);
        free(file->error);
        free(file);
    }
}

/* Reads 'file' again if it has changed, or if the cause that kept it from
 * being read may have passed.  Cheap enough for every packet. */
void
vxoam_key_file_refresh(struct vxoam_key_file *file)
{
    long long int now = time_msec();
    struct stat st;

    if (now == file->checked_at) {
        return;
    }
    file->checked_at = now;

    if (stat(file->name, &st)) {
        memset(&st, 0, sizeof st);
    }
    if (now >= file->retry_at
        || st.st_ino != file->stat.st_ino || st.st_size != file->stat.st_size
        || st.st_ctim.tv_sec != file->stat.st_ctim.tv_sec
        || st.st_ctim.tv_nsec != file->stat.st_ctim.tv_nsec) {
        file->stat = st;
        load(file);
    }
}
