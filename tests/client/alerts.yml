# For "promtool test rules".  Each alert is seen to fire, and seen not to.
rule_files:
  - ../../utilities/client/vxoam-alerts.yml

tests:
  - name: a link that two VTEPs blame, and one that one blames twice
    input_series:
      - series: vxoam_suspect_link_peers{instance="a", link="s1 eth2", fault="dead", after="x"}
        values: 9x5
      - series: vxoam_suspect_link_peers{instance="b", link="s1 eth2", fault="dead", after="y"}
        values: 3x5
      - series: vxoam_suspect_link_peers{instance="a", link="s2 eth1", fault="lossy"}
        values: 4x5
      - series: vxoam_suspect_link_peers{instance="a", link="s2 eth1", fault="narrow"}
        values: 4x5
    promql_expr_test:
      - expr: link:vxoam_blaming_vteps:count
        eval_time: 1m
        exp_samples:
          - {labels: 'link:vxoam_blaming_vteps:count{link="s1 eth2"}', value: 2}
          - {labels: 'link:vxoam_blaming_vteps:count{link="s2 eth1"}', value: 1}
    alert_rule_test:
      - eval_time: 3m
        alertname: VxoamLinkSuspect
        exp_alerts:
          - exp_labels: {link: s1 eth2, severity: warning}
            exp_annotations:
              summary: 2 VTEPs blame the link s1 eth2

  - name: a switch that has stopped, and one that was restarted
    input_series:
      - series: vxoam_up{instance="a"}
        values: 1 0x5
      - series: vxoam_up{instance="b"}
        values: 1x3 0 1
    alert_rule_test:
      - eval_time: 4m
        alertname: VxoamNotAnswering
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The switch or agent on a does not answer its exporter

  - name: a peer that is down, and one that has no OAM
    input_series:
      - series: vxoam_peer_state{instance="a", remote="b", state="down"}
        values: 0 1x5
      - series: vxoam_peer_state{instance="a", remote="c", state="down"}
        values: 0x6
      - series: vxoam_peer_state{instance="a", remote="c", state="unknown"}
        values: 1x6
    alert_rule_test:
      - {eval_time: 1m, alertname: VxoamPeerDown}
      - eval_time: 3m
        alertname: VxoamPeerDown
        exp_alerts:
          - exp_labels: {instance: a, remote: b, state: down, severity: critical}
            exp_annotations:
              summary: a has no tunnel to b
              description: >-
                No probe gets through. "ovs-vxoam health b" shows the last hop
                that answers.

  - name: bad ports with and without steering, and on the way back
    input_series:
      - series: vxoam_peer_bad_ports{instance="a", remote="b", direction="out"}
        values: 8x10
      - series: vxoam_peer_steering{instance="a", remote="b"}
        values: 0x10
      - series: vxoam_peer_bad_ports{instance="a", remote="c", direction="out"}
        values: 9x10
      - series: vxoam_peer_steering{instance="a", remote="c"}
        values: 1x10
      - series: vxoam_peer_bad_ports{instance="a", remote="d", direction="back"}
        values: 7x10
      - series: vxoam_peer_steering{instance="a", remote="d"}
        values: 0x10
    alert_rule_test:
      - {eval_time: 2m, alertname: VxoamPathAvoided}
      - eval_time: 6m
        alertname: VxoamPathBad
        exp_alerts:
          - exp_labels: {instance: a, remote: b, direction: out, severity: critical}
            exp_annotations:
              summary: Flows from a to b are on a bad path
              description: >-
                8 source ports are bad, and flows are not steered.
                "ovs-vxoam health b" names the link.
      - eval_time: 6m
        alertname: VxoamPathAvoided
        exp_alerts:
          - exp_labels: {instance: a, remote: c, direction: out, severity: warning}
            exp_annotations:
              summary: a is avoiding a path to c
              description: >-
                Flows have been moved off 9 source ports.
                "ovs-vxoam health c" names the link.

  - name: light loss; less; that of a known bad path; too few samples to say
    input_series:
      - series: vxoam_peer_samples_total{instance="a", remote="b"}
        values: 0+3000x30
      - series: vxoam_peer_samples_lost_total{instance="a", remote="b", direction="out"}
        values: 0+15x30
      - series: vxoam_peer_samples_total{instance="a", remote="c"}
        values: 0+3000x30
      - series: vxoam_peer_samples_lost_total{instance="a", remote="c", direction="out"}
        values: 0+3x30
      - series: vxoam_peer_samples_total{instance="a", remote="d"}
        values: 0+3000x30
      - series: vxoam_peer_samples_lost_total{instance="a", remote="d", direction="out"}
        values: 0+400x30
      - series: vxoam_peer_bad_ports{instance="a", remote="d", direction="out"}
        values: 8x30
      - series: vxoam_peer_samples_total{instance="a", remote="e"}
        values: 0+3x30
      - series: vxoam_peer_samples_lost_total{instance="a", remote="e", direction="out"}
        values: 0+0.1x30
    alert_rule_test:
      - eval_time: 25m
        alertname: VxoamLoss
        exp_alerts:
          - exp_labels: {instance: a, remote: b, direction: out, severity: warning}
            exp_annotations:
              summary: a loses over 0.2% of its probes to b

  - name: a narrow path and a wide one
    input_series:
      - series: vxoam_peer_mtu_bytes{instance="a", remote="b"}
        values: 1400x20
      - series: vxoam_peer_link_mtu_bytes{instance="a", remote="b"}
        values: 1500x20
      - series: vxoam_peer_mtu_bytes{instance="a", remote="c"}
        values: 1500x20
      - series: vxoam_peer_link_mtu_bytes{instance="a", remote="c"}
        values: 1500x20
    alert_rule_test:
      - eval_time: 16m
        alertname: VxoamPathMtuLow
        exp_alerts:
          - exp_labels: {instance: a, remote: b, severity: warning}
            exp_annotations:
              summary: The path from a to b carries only 1400 bytes

  - name: a flapping peer, and one that failed once
    input_series:
      - series: vxoam_peer_state_changes_total{instance="a", remote="b"}
        values: 1+1x30
      - series: vxoam_peer_state_changes_total{instance="a", remote="c"}
        values: 1x10 2 3x19
    alert_rule_test:
      - eval_time: 30m
        alertname: VxoamPeerFlapping
        exp_alerts:
          - exp_labels: {instance: a, remote: b, severity: warning}
            exp_annotations:
              summary: b keeps changing state, seen from a

  - name: a file that is no longer written, and one that is
    input_series:
      - series: vxoam_timestamp_seconds{instance="a"}
        values: 0 60x9
      - series: vxoam_timestamp_seconds{instance="b"}
        values: 0+60x10
    alert_rule_test:
      - eval_time: 10m
        alertname: VxoamMetricsStale
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: a has stopped writing its vxoam metrics
