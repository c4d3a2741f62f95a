/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/about.h"

#include "smap.h"
#include "timeval.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/paths/keys.h"
#include "vxoam/oam/pd-private.h"

static const struct vxoam_settings *
settings_for(const struct in6_addr *remote)
{
    return vxoam_switch_remote_settings(vxoam_switch_get(), remote);
}

/* Adds the name of this VTEP, and its settings towards 'remote'. */
void
vxoam_about_describe(const struct in6_addr *remote, struct smap *about)
{
    static const char *const names[] = {
        "bare-flag", "echo", "monitor", "mss-clamp", "pd", "pmtud", "rate",
        "steer", "trace", "trace-dscp",
    };
    struct smap all = SMAP_INITIALIZER(&all);
    struct vxoam_pd_hop self = { .role = VXOAM_PD_NO_ROLE };

    vxoam_settings_describe(settings_for(remote), &all);
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        smap_add(about, names[i], smap_get(&all, names[i]));
    }
    smap_destroy(&all);

    vxoam_pd_transport_identify(vxoam_pd_transport, &self);
    smap_add(about, "name", self.name);
    smap_add(about, "signing",
             vxoam_pd_transport_keys(vxoam_pd_transport) ? "on" : "off");
    smap_add_format(about, "time", "%lld", (long long int) time_wall());
}

/* Signs the echo 'handle'.  The zeros before it keep the signature from being
 * that of any IP packet. */
static bool
compute_digest(const struct vxoam_pd_key *key, uint32_t handle,
               uint8_t digest[VXOAM_PD_DIGEST_LEN])
{
    uint8_t text[12 + VXOAM_PD_DIGEST_LEN] = { 0 };

    vxoam_put32(&text[8], handle);
    return vxoam_pd_digest(key, text, sizeof text, 0, 12, digest);
}

/* Fills in 'question' for the requests that have 'handle'. */
void
vxoam_about_sign(uint32_t handle, struct vxoam_about_question *question)
{
    const struct vxoam_pd_keys *keys;

    keys = vxoam_pd_transport_keys(vxoam_pd_transport);
    *question = (struct vxoam_about_question) { .is_signed = false };
    if (keys && keys->n
        && compute_digest(&keys->keys[0], handle, question->digest)) {
        question->is_signed = true;
        question->key_id = keys->keys[0].id;
    }
}

/* Path detection tells the same peers this VTEP's name anyway. */
static bool
is_on(const struct in6_addr *remote)
{
    return settings_for(remote)->features & VXOAM_PD_FEATURES;
}

static void
answer(const struct vxoam_echo_packet *request, const struct vxoam_tlv *tlv,
       struct vxoam_echo_reply *reply)
{
    struct smap about = SMAP_INITIALIZER(&about);
    struct vxoam_about_question question;
    const struct vxoam_pd_keys *keys;

    vxoam_about_describe(&request->outer.src, &about);
    keys = vxoam_pd_transport_keys(vxoam_pd_transport);
    if (keys && vxoam_about_question_parse(tlv, &question)) {
        const struct vxoam_pd_key *key;
        uint8_t digest[VXOAM_PD_DIGEST_LEN];

        key = vxoam_pd_keys_find(keys, question.key_id);
        if (!key || !compute_digest(key, request->msg.handle, digest)
            || !vxoam_pd_digest_equals(digest, question.digest)) {
            smap_replace(&about, "signing", "mismatch");
        }
    }
    vxoam_about_put(reply->packet, &about);
    smap_destroy(&about);
}

const struct vxoam_echo_question vxoam_about_question = {
    .tlv_type = VXOAM_TLV_ABOUT,
    .is_on = is_on,
    .answer = answer,
};
