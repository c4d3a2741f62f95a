<!-- SPDX-License-Identifier: Apache-2.0 -->
<!-- Part of the Open_vSwitch table in ovs-vswitchd.conf.db(5). -->
<group title="Overlay OAM (vxoam)">
  <p>
    These settings give VXLAN, VXLAN-GPE, Geneve and GRE tunnels on the userspace
    datapath path MTU discovery, traceroute, ping and path monitoring.  All of
    it is off by default, needs no flows, and applies at once.  Most can
    be overridden in the <ref table="Interface"/> table.
  </p>
  <p>
    A bad value is logged once, is listed by <code>ovs-appctl
    vxoam/show</code>, and never switches anything on.
  </p>

  <group title="Path MTU">
    <column name="other_config" key="vxoam-pmtud" type='{"type": "boolean"}'>
      Sets DF on tunnel packets, learns the path MTU to each remote, and
      answers a tenant's packet that is too big with an ICMP error.  IPv4
      without DF is fragmented instead.
    </column>
    <column name="other_config" key="vxoam-pmtu-expiry"
            type='{"type": "integer", "minInteger": 1, "maxInteger": 86400}'>
      Seconds until a learned MTU is forgotten.  The default is 600.  A unit
      may follow, as in <code>10m</code>.
    </column>
    <column name="other_config" key="vxoam-icmp-src4">
      The source of too-big errors to IPv4 tenants.  The default is the
      destination of the packet that was too big.
    </column>
    <column name="other_config" key="vxoam-icmp-src6">
      The same for IPv6 tenants.
    </column>
    <column name="other_config" key="vxoam-ipv6-rescue"
            type='{"type": "boolean"}'>
      Whether IPv6 packets of up to 1280 bytes that do not fit are sent in
      outer fragments.  The default is <code>true</code>.
    </column>
    <column name="other_config" key="vxoam-mss-clamp"
            type='{"type": "boolean"}'>
      Lowers the MSS of TCP SYNs to what fits the tunnel.
    </column>
  </group>

  <group title="Tenant Traceroute">
    <column name="other_config" key="vxoam-trace" type='{"type": "boolean"}'>
      Lets a tenant's traceroute show the VTEPs and underlay routers, for the
      packets that one of the next two settings selects.
    </column>
    <column name="other_config" key="vxoam-trace-dscp">
      The DSCP that marks a probe: 0 to 63, or a name such as <code>AF41</code>.
      Choose one for local use, such as 7, that real traffic does not carry.
    </column>
    <column name="other_config" key="vxoam-trace-udp-src">
      The UDP source ports and ranges that mark a probe, such as
      <code>33000,40000-40099</code>.
    </column>
    <column name="other_config" key="vxoam-trace-vnis">
      The VNIs and ranges that may trace, <code>none</code>, or by default
      <code>all</code>.
    </column>
    <column name="other_config" key="vxoam-trace-flag">
      Whether probes carry the <code>trace</code> tunnel flag, which stock Open
      vSwitch and Linux drop: <code>always</code>, <code>never</code>, or by
      default <code>auto</code>, only to peers that say they take it.
    </column>
  </group>

  <group title="Router Alert">
    <column name="other_config" key="vxoam-alert" type='{"type": "boolean"}'>
      Lets flows send and receive VXLAN frames with the <code>oam</code> tunnel
      flag.  Such a frame never leaves by a tenant's port.
    </column>
    <column name="other_config" key="vxoam-bare-flag">
      Whether bit 0x01 alone in the first byte of a VXLAN header means
      <code>alert</code>, the default, or <code>trace</code>.
    </column>
  </group>

  <group title="Probes">
    <column name="other_config" key="vxoam-echo" type='{"type": "boolean"}'>
      Sends and answers overlay ping and trace, which <code>check</code>,
      <code>mtu</code> and <code>watch</code> need too.  See
      <code>ovs-vxoam</code>(8).
    </column>
    <column name="other_config" key="vxoam-echo-ipv6-header">
      253 or 254, to send the IPv6 OAM extension header under that number.
      Both are always accepted.
    </column>
    <column name="other_config" key="vxoam-pd" type='{"type": "boolean"}'>
      Sends path detection probes, and reports those that pass or end here.
    </column>
    <column name="other_config" key="vxoam-collector">
      The address, and optionally the port, for path reports.  The default is
      the probe's sender.
    </column>
    <column name="other_config" key="vxoam-pd-listen">
      The UDP port, or the address and optionally the port, at which the switch
      takes path reports and a controller's probes.  The default is port 14789
      on every address.
    </column>
    <column name="other_config" key="vxoam-name">
      Names this switch to its peers and in path reports.  The default is its
      host name.
    </column>
    <column name="other_config" key="vxoam-allow">
      The prefixes whose requests are answered, or <code>none</code>.  The
      default is the remotes of the tunnels.
    </column>
    <column name="other_config" key="vxoam-key-file">
      The file of signing keys for path detection, which
      <code>ovs-vxoam-controller</code>(8) describes.
    </column>
    <column name="other_config" key="vxoam-anycast"
            type='{"type": "boolean"}'>
      Another VTEP has this one's address, so replies and ICMP errors may go
      there.  Silence then counts as no fault, and with
      <code>vxoam-pmtud</code> routers may fragment packets that lack DF.
    </column>
    <column name="other_config" key="vxoam-rate"
            type='{"type": "integer", "minInteger": 0}'>
      Messages a second of each kind, ICMP errors included, shared fairly among
      ports and peers.  The default is 1000.
    </column>
  </group>

  <group title="Monitoring">
    <column name="other_config" key="vxoam-monitor" type='{"type": "boolean"}'>
      Keeps probing every path to every peer.  See <code>vxoam/health</code> in
      <code>ovs-vswitchd</code>(8).
    </column>
    <column name="other_config" key="vxoam-steer" type='{"type": "boolean"}'>
      Moves tenant flows off the outer source ports that the monitor finds bad.
      Switches the monitor on too, unless <code>vxoam-monitor</code> is set.
    </column>
    <column name="other_config" key="vxoam-monitor-ports"
            type='{"type": "integer", "minInteger": 1, "maxInteger": 256}'>
      The number of outer source ports to watch, and so to spread steered flows
      over.  The default is 64.
    </column>
    <column name="other_config" key="vxoam-monitor-budget"
            type='{"type": "integer", "minInteger": 10, "maxInteger": 100000}'>
      Probes a second, for all peers together.  The default is 1000.
    </column>
    <column name="other_config" key="vxoam-monitor-hold-down"
            type='{"type": "integer", "minInteger": 1, "maxInteger": 86400}'>
      Seconds that a bad port, or a larger MTU, must work before it is used
      again.  A port is used sooner if nothing is better.  The default is 10.
    </column>
  </group>
</group>
