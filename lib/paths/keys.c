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

static bool
starts_with(const char *s, const char *prefix)
{
    return !strncasecmp(s, prefix, strlen(prefix));
}

/* Returns how 's', a secret in plain text, is probably not read as its writer
 * meant, or NULL. */
static const char *
doubt_secret(const char *s)
{
    char last = s[strlen(s) - 1];

    if (strchr("\"'`", s[0]) || strchr("\"'`", last)) {
        return "the quotes count as part of the secret";
    } else if (last == ',' || last == ';') {
        return "the comma or semicolon at its end counts as part of the "
               "secret";
    } else if (starts_with(s, "0x") || starts_with(s, "hex=")
               || starts_with(s, "base64:")) {
        return "the secret is read as text, since it does not start with \""
               HEX_PREFIX "\"";
    } else if (starts_with(s, "secret=") || starts_with(s, "key=")) {
        return "the label before \"=\" counts as part of the secret";
    } else if (starts_with(s, "${") || starts_with(s, "{{")
               || (s[0] == '<' && last == '>')) {
        return "the secret looks like a placeholder, and is used as it is";
    }
    return NULL;
}

static char *
parse_secret(const char *s, struct vxoam_pd_key *key)
{
    bool hex = starts_with(s, HEX_PREFIX);
    size_t max = (key->algorithm == VXOAM_PD_MD5 ? VXOAM_PD_DIGEST_LEN
                  : sizeof key->secret);

    if (hex) {
        s += strlen(HEX_PREFIX);
        if (strlen(s) % 2 || s[strspn(s, "0123456789abcdefABCDEF")]) {
            return xstrdup("expected pairs of hex digits after " HEX_PREFIX);
        }
    } else {
        key->doubt = doubt_secret(s);
    }

    key->len = strlen(s) / (hex ? 2 : 1);
    if (!key->len || key->len > max) {
        return xasprintf("a secret for %s has 1 to %"PRIuSIZE" bytes%s%s",
                         algorithms[key->algorithm], max,
                         key->doubt ? "; " : "", key->doubt ? key->doubt : "");
    }
    for (size_t i = 0; i < key->len; i++) {
        key->secret[i] = (hex ? (hexit_value(s[2 * i]) << 4
                                 | hexit_value(s[2 * i + 1]))
                          : s[i]);
    }
    return NULL;
}

/* Returns what is wrong with the way that a line is split into the 'n' given
 * 'words', or NULL. */
static const char *
check_words(char *const words[], size_t n)
{
    if (strpbrk(words[0], ",;\"'") || (n > 2 && strpbrk(words[1], ",;\"'"))) {
        return "expected ID ALGORITHM SECRET, with no commas, semicolons or "
               "quotes";
    } else if (n > 3 && strchr("\"'", words[2][0])) {
        return "a secret cannot have spaces, even in quotes; write it as "
               HEX_PREFIX "DIGITS";
    }
    return n != 3 ? "expected three words: ID ALGORITHM SECRET" : NULL;
}

/* No message quotes the line, since any word of a bad one may be a secret. */
static char *
parse_key(char *const words[], size_t n, void *keys_)
{
    struct vxoam_pd_keys *keys = keys_;
    struct vxoam_pd_key *key;
    int algorithm;
    uint32_t id;
    char *error = nullable_xstrdup(check_words(words, n));

    if (error) {
        return error;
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
    char *error = vxoam_lines_parse_verbatim(data, size, parse_key, keys);

    if (error) {
        vxoam_pd_keys_destroy(keys);
    } else {
        *keysp = keys;
    }
    return error;
}

/* Returns a warning about the first of 'keys' whose secret is probably not
 * what its writer meant, for the caller to free, or NULL.  'keys' may be
 * null. */
char *
vxoam_pd_keys_warning(const struct vxoam_pd_keys *keys)
{
    for (size_t i = 0; keys && i < keys->n; i++) {
        const struct vxoam_pd_key *key = &keys->keys[i];

        if (key->doubt) {
            return xasprintf("key %d: %s; it matches only a key that is "
                             "written the same way", key->id, key->doubt);
        }
    }
    return NULL;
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
