<!-- SPDX-License-Identifier: Apache-2.0 -->
<!-- Part of the Interface table in ovs-vswitchd.conf.db(5). -->
<group title="Overlay OAM (vxoam)">
  <p>
    On a tunnel, a <code>vxoam-</code> key in <ref column="other_config"/>
    overrides the same key in the <ref table="Open_vSwitch"/> table, except for
    <code>vxoam-key-file</code>, <code>vxoam-name</code>,
    <code>vxoam-pd-listen</code> and <code>vxoam-rate</code>.  On an access port
    so do <code>vxoam-pmtud</code>, <code>vxoam-trace</code>,
    <code>vxoam-trace-dscp</code>, <code>vxoam-trace-udp-src</code> and
    <code>vxoam-trace-vnis</code>.
  </p>

  <column name="other_config" key="vxoam-underlay" type='{"type": "boolean"}'>
    Whether this port faces the underlay, so that ICMP errors and OAM requests
    from it are believed.  By default the switch works that out.  Set it where
    tenants share a bridge with the uplink.
  </column>
</group>
