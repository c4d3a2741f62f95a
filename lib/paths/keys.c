/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/keys.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/ip6.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <string.h>
#include <strings.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/config/lines.h"
#include "vxoam/lib/config/value.h"

#define HEX_PREFIX "hex:"

static const char *const algorithms[] = {
    [VXOAM_PD_MD5] = "md5",
    [VXOAM_PD_HMAC_SHA256] = "hmac-sha-256",
    "hmac-sha256",              /* Another spelling of the last. */
    NULL,
};

const char *
vxoam_pd_algorithm_name(enum vxoam_pd_algorithm algorithm)
{
    return algorithms[algorithm];
}

static char *
parse_secret(const char *s, struct vxoam_pd_key *key)
{
    bool hex = !strncasecmp(s, HEX_PREFIX, strlen(HEX_PREFIX));
    size_t max = (key->algorithm == VXOAM_PD_MD5 ? VXOAM_PD_DIGEST_LEN
                  : sizeof key->secret);

    if (hex) {
        s += strlen(HEX_PREFIX);
        if (strlen(s) % 2 || s[strspn(s, "0123456789abcdefABCDEF")]) {
            return xstrdup("expected pairs of hex digits after " HEX_PREFIX);
        }
    }

    key->len = strlen(s) / (hex ? 2 : 1);
    if (!key->len || key->len > max) {
        return xasprintf("a secret for %s has 1 to %"PRIuSIZE" bytes",
                         algorithms[key->algorithm], max);
    }
    for (size_t i = 0; i < key->len; i++) {
        key->secret[i] = (hex ? (hexit_value(s[2 * i]) << 4
                                 | hexit_value(s[2 * i + 1]))
                          : s[i]);
    }
    return NULL;
}

/* No message quotes the line, since any word of a bad one may be a secret. */
static char *
parse_key(char *const words[], size_t n, void *keys_)
{
    struct vxoam_pd_keys *keys = keys_;
    struct vxoam_pd_key *key;
    int algorithm;
    uint32_t id;
    char *error;

    if (n != 3) {
        return xstrdup("expected three words: ID ALGORITHM SECRET");
    }

    error = vxoam_parse_uint(words[0], 0, UINT8_MAX, &id);
    if (error) {
        free(error);
        return xstrdup("expected a key ID from 0 to 255");
    } else if (vxoam_pd_keys_find(keys, id)) {
        return xasprintf("key %"PRIu32" is defined twice", id);
    }

    error = vxoam_parse_choice(words[1], algorithms, &algorithm);
    if (error) {
        free(error);
        return xstrdup("expected the algorithm md5 or hmac-sha-256");
    }

    key = &keys->keys[keys->n++];
    key->id = id;
    key->algorithm = MIN(algorithm, VXOAM_PD_HMAC_SHA256);
    return parse_secret(words[2], key);
}

/* Parses the 'size' bytes in 'data' as a key file.  Returns NULL and stores
 * the keys, of which there may be none, in '*keysp', or else returns a message
 * for the caller to free and leaves '*keysp' alone. */
char *
vxoam_pd_keys_parse(const void *data, size_t size,
                    struct vxoam_pd_keys **keysp)
{
    struct vxoam_pd_keys *keys = xzalloc(sizeof *keys);
    char *error = vxoam_lines_parse(data, size, parse_key, keys);

    if (error) {
        vxoam_pd_keys_destroy(keys);
    } else {
        *keysp = keys;
    }
    return error;
}

void
vxoam_pd_keys_destroy(struct vxoam_pd_keys *keys)
{
    if (keys) {
        OPENSSL_cleanse(keys, sizeof *keys);
        free(keys);
    }
}

const struct vxoam_pd_key *
vxoam_pd_keys_find(const struct vxoam_pd_keys *keys, uint8_t id)
{
    for (size_t i = 0; i < keys->n; i++) {
        if (keys->keys[i].id == id) {
            return &keys->keys[i];
        }
    }
    return NULL;
}

/* Zeros the checksums of 'packet', and the fields that routers change. */
static void
zero_mutable_fields(uint8_t *packet, size_t udp_ofs)
{
    if (IP_VER(packet[0]) == 4) {
        packet[offsetof(struct ip_header, ip_tos)] = 0;
        packet[offsetof(struct ip_header, ip_ttl)] = 0;
        memset(packet + offsetof(struct ip_header, ip_csum), 0, 2);
    } else {
        packet[0] &= 0xf0;
        packet[1] &= 0x0f;
        packet[offsetof(struct ip6_hdr, ip6_hlim)] = 0;
    }
    memset(packet + udp_ofs + offsetof(struct udp_header, udp_csum), 0, 2);
}

/* Computes the digest of the 'size' bytes in 'packet', an IP packet with its
 * UDP header at 'udp_ofs' and the place for the digest at 'digest_ofs'.
 * Returns false if OpenSSL refuses, as it does MD5 in FIPS mode. */
bool
vxoam_pd_digest(const struct vxoam_pd_key *key, const uint8_t *packet,
                size_t size, size_t udp_ofs, size_t digest_ofs,
                uint8_t digest[VXOAM_PD_DIGEST_LEN])
{
    uint8_t *copy = xmemdup(packet, size);
    uint8_t full[EVP_MAX_MD_SIZE] = { 0 };
    bool ok;

    zero_mutable_fields(copy, udp_ofs);
    if (key->algorithm == VXOAM_PD_MD5) {
        memcpy(copy + digest_ofs, key->secret, VXOAM_PD_DIGEST_LEN);
        ok = EVP_Digest(copy, size, full, NULL, EVP_md5(), NULL);
        OPENSSL_cleanse(copy + digest_ofs, VXOAM_PD_DIGEST_LEN);
    } else {
        memset(copy + digest_ofs, 0, VXOAM_PD_DIGEST_LEN);
        ok = HMAC(EVP_sha256(), key->secret, key->len, copy, size, full,
                  NULL) != NULL;
    }
    free(copy);

    memcpy(digest, full, VXOAM_PD_DIGEST_LEN);
    return ok;
}

/* Compares two digests in constant time. */
bool
vxoam_pd_digest_equals(const uint8_t *a, const uint8_t *b)
{
    return !CRYPTO_memcmp(a, b, VXOAM_PD_DIGEST_LEN);
}
