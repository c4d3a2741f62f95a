# Prometheus rules for the metrics of "ovs-vxoam exporter".
groups:
  - name: vxoam
    rules:
      # How many VTEPs blame each link.  One may blame it for several faults.
      - record: link:vxoam_blaming_vteps:count
        expr: >-
          count by (link) (count by (link, instance) (vxoam_suspect_link_peers))

      - alert: VxoamLinkSuspect
        expr: link:vxoam_blaming_vteps:count >= 2
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} VTEPs blame the link {{ $labels.link }}"

      - alert: VxoamPeerDown
        expr: vxoam_peer_state{state="down"} == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has no tunnel to {{ $labels.remote }}"
          description: >-
            No probe gets through. "ovs-vxoam health {{ $labels.remote }}"
            shows the last hop that answers.

      - alert: VxoamPathBad
        expr: >-
          vxoam_peer_bad_ports{direction="out"} > 0
          and ignoring (direction) vxoam_peer_steering == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: >-
            Flows from {{ $labels.instance }} to {{ $labels.remote }} are on a
            bad path
          description: >-
            {{ $value }} source ports are bad, and flows are not steered.
            "ovs-vxoam health {{ $labels.remote }}" names the link.

      - alert: VxoamPathAvoided
        expr: >-
          vxoam_peer_bad_ports{direction="out"} > 0
          and ignoring (direction) vxoam_peer_steering == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.instance }} is avoiding a path to {{ $labels.remote }}
          description: >-
            Flows have been moved off {{ $value }} source ports.
            "ovs-vxoam health {{ $labels.remote }}" names the link.

      # Loss that is too light or too even for any port to be called bad.
      - alert: VxoamLoss
        expr: >-
          increase(vxoam_peer_samples_lost_total{direction="out"}[10m]) >= 10
          and ignoring (direction)
          rate(vxoam_peer_samples_lost_total{direction="out"}[10m])
          / ignoring (direction) rate(vxoam_peer_samples_total[10m]) > 0.002
          unless max_over_time(vxoam_peer_bad_ports[10m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.instance }} loses over 0.2% of its probes to
            {{ $labels.remote }}

      - alert: VxoamPathMtuLow
        expr: vxoam_peer_mtu_bytes < vxoam_peer_link_mtu_bytes
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            The path from {{ $labels.instance }} to {{ $labels.remote }} carries
            only {{ $value }} bytes

      - alert: VxoamPeerFlapping
        expr: increase(vxoam_peer_state_changes_total[30m]) > 8
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.remote }} keeps changing state, seen from
            {{ $labels.instance }}

      - alert: VxoamNotAnswering
        expr: vxoam_up == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: >-
            The switch or agent on {{ $labels.instance }} does not answer its
            exporter

      # For "ovs-vxoam metrics output=FILE": the node exporter goes on serving
      # the last file that it was given.
      - alert: VxoamMetricsStale
        expr: time() - vxoam_timestamp_seconds > 180
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has stopped writing its vxoam metrics"
