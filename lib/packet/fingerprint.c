/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/packet/fingerprint.h"

#include <string.h>

#include "dp-packet.h"
#include "hash.h"
#include "packets.h"
#include "random.h"

/* Returns an IPv4 identification that comes again only after 65,534 others.
 * It is never 0, which OVS gives to all tunnel packets.  For one thread. */
uint16_t
vxoam_fingerprint_next_id(void)
{
    static uint16_t id;

    if (!id) {
        id = random_uint16();
    }
    id = id % UINT16_MAX + 1;
    return id;
}

static bool
take(const struct vxoam_ip *ip, struct vxoam_fingerprint *fp)
{
    *fp = (struct vxoam_fingerprint) {
        .src = ip->src,
        .dst = ip->dst,
        .id = ip->ipv6 ? 0 : ip->id,
        .proto = ip->proto,
        .size = MIN(vxoam_ip_payload_size(ip), sizeof fp->payload),
    };
    memcpy(fp->payload, vxoam_ip_payload(ip), fp->size);
    fp->hash = hash_bytes(fp->payload, ICMP_ERROR_DATA_L4_LEN,
                          vxoam_addr_hash(&fp->dst, fp->id));
    return fp->size >= ICMP_ERROR_DATA_L4_LEN && !ip->fragment_ofs;
}

/* Takes the fingerprint of 'packet', a finished IP packet. */
void
vxoam_fingerprint_probe(const struct dp_packet *packet,
                        struct vxoam_fingerprint *fp)
{
    struct vxoam_ip ip;

    ovs_assert(vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet),
                              &ip));
    take(&ip, fp);
}

/* If 'ip' is an ICMP error that quotes enough to go by, parses it into 'icmp',
 * takes the fingerprint of the packet that it quotes, and returns true. */
bool
vxoam_fingerprint_error(const struct vxoam_ip *ip, struct vxoam_icmp *icmp,
                        struct vxoam_fingerprint *fp)
{
    struct vxoam_ip quote;

    if (!vxoam_icmp_parse(ip, icmp)
        || !vxoam_ip_parse(icmp->quote, icmp->quote_size, &quote)
        || !take(&quote, fp)) {
        return false;
    }

    fp->size = MIN(fp->size, vxoam_icmp_sure_size(icmp, &quote));
    return true;
}

bool
vxoam_fingerprint_matches(const struct vxoam_fingerprint *probe,
                          const struct vxoam_fingerprint *error)
{
    return (probe->hash == error->hash
            && probe->id == error->id
            && probe->proto == error->proto
            && ipv6_addr_equals(&probe->src, &error->src)
            && ipv6_addr_equals(&probe->dst, &error->dst)
            && probe->size >= error->size
            && !memcmp(probe->payload, error->payload, error->size));
}
