/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/about.h"

#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "util.h"

/* Returns a TLV that points into 'question'. */
struct vxoam_tlv
vxoam_about_question_tlv(const struct vxoam_about_question *question)
{
    return (struct vxoam_tlv) {
        .type = VXOAM_TLV_ABOUT,
        .length = (question->is_signed ? sizeof *question
                   : offsetof(struct vxoam_about_question, digest)),
        .value = (const uint8_t *) question,
    };
}

/* Returns true if 'tlv' is signed, and then stores it in 'question'. */
bool
vxoam_about_question_parse(const struct vxoam_tlv *tlv,
                           struct vxoam_about_question *question)
{
    if (tlv->length < sizeof *question) {
        return false;
    }
    memcpy(question, tlv->value, sizeof *question);
    return question->is_signed == 1;
}

static bool
is_printable(const char *s, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (s[i] < ' ' || s[i] > '~') {
            return false;
        }
    }
    return true;
}

/* Appends the answer 'about' to 'packet', less any lines that do not fit. */
void
vxoam_about_put(struct dp_packet *packet, const struct smap *about)
{
    const struct smap_node **nodes = smap_sort(about);
    struct ds ds = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < smap_count(about); i++) {
        size_t length = ds.length;

        ds_put_format(&ds, "%s=%s\n", nodes[i]->key, nodes[i]->value);
        if (ds.length > VXOAM_ABOUT_MAX_LEN) {
            ds_truncate(&ds, length);
        }
    }
    vxoam_tlv_put(packet, VXOAM_TLV_ABOUT, ds_cstr(&ds), ds.length);
    ds_destroy(&ds);
    free(nodes);
}

/* Adds the lines of the answer in 'reply', if any, to 'about'.  Skips those
 * that are not printable ASCII, so the result is safe to show. */
void
vxoam_about_parse(const struct vxoam_echo *reply, struct smap *about)
{
    const char *line, *end, *newline;
    struct vxoam_tlv tlv;

    if (!vxoam_tlv_find(reply->tlvs, VXOAM_TLV_ABOUT, &tlv)) {
        return;
    }

    line = (const char *) tlv.value;
    end = line + MIN(tlv.length, VXOAM_ABOUT_MAX_LEN);
    for (; (newline = memchr(line, '\n', end - line)); line = newline + 1) {
        const char *equals = memchr(line, '=', newline - line);

        if (equals && is_printable(line, newline - line)) {
            char *name = xmemdup0(line, equals - line);
            char *value = xmemdup0(equals + 1, newline - equals - 1);

            smap_add_once(about, name, value);
            free(name);
            free(value);
        }
    }
}
