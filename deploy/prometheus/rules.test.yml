# promtool test rules rules.test.yml
rule_files:
  - rules.yml

tests:
  - name: damage is critical, outlasts a restart and ends when it clears
    interval: 1m
    input_series:
      - series: structwatch_alarm{instance="a", structure="pier", kind="stiffness_loss", location="storey2"}
        values: 0 1 stale _ _ 1 0
    alert_rule_test:
      - {eval_time: 0m, alertname: StructwatchAlarm}
      - eval_time: 1m
        alertname: StructwatchAlarm
        exp_alerts: &damage
          - exp_labels: {structure: pier, kind: stiffness_loss, location: storey2, severity: critical}
            exp_annotations:
              summary: "pier: stiffness_loss storey2"
              runbook: docs/runbook.md#stiffness_loss
      - {eval_time: 4m, alertname: StructwatchAlarm, exp_alerts: *damage}
      - {eval_time: 6m, alertname: StructwatchAlarm}

  - name: a silent logger is a warning
    interval: 1m
    input_series:
      - series: structwatch_alarm{structure="pier", kind="data_stale", location="logger"}
        values: "1"
    alert_rule_test:
      - eval_time: 0m
        alertname: StructwatchAlarm
        exp_alerts:
          - exp_labels: {structure: pier, kind: data_stale, location: logger, severity: warning}
            exp_annotations:
              summary: "pier: data_stale logger"
              runbook: docs/runbook.md#data_stale

  - name: the monitor is down, and a quick restart does not count
    interval: 1m
    input_series:
      - series: up{job="structwatch", instance="a"}
        values: 1 0 1 0 0
    alert_rule_test:
      - {eval_time: 1m, alertname: StructwatchDown}
      - eval_time: 4m
        alertname: StructwatchDown
        exp_alerts:
          - exp_labels: {job: structwatch, instance: a, severity: critical}
            exp_annotations: &down
              summary: The monitor cannot be scraped, so its structures may be unwatched.
              runbook: docs/runbook.md#structwatchdown

  - name: the monitor is not even a target
    interval: 1m
    input_series:
      - series: up{job="other"}
        values: 1x2
    alert_rule_test:
      - eval_time: 2m
        alertname: StructwatchDown
        exp_alerts:
          - {exp_labels: {job: structwatch, severity: critical}, exp_annotations: *down}

  - name: lasting troubles fire, each after its wait, and harmless ones never
    interval: 1m
    input_series:
      - {series: 'structwatch_monitor_up{structure="pier"}', values: 0x20}
      - {series: 'structwatch_monitor_up{structure="compiling"}', values: 0x5 1x14}
      - {series: structwatch_storage_full, values: 0 1x19}
      - {series: structwatch_mqtt_connected, values: 0x20}
      - {series: 'structwatch_lag_seconds{structure="pier"}', values: 90x20}
      - {series: 'structwatch_lag_seconds{structure="hut"}', values: 1x20}
      - {series: 'structwatch_packets_rejected_total{reason="malformed"}', values: 0+5x20}
      - {series: 'structwatch_packets_rejected_total{reason="duplicate"}', values: 0+5x20}
      - {series: 'structwatch_packets_rejected_total{reason="late"}', values: 0 1x19}
      - {series: 'structwatch_checkpoint_age_seconds{structure="pier"}', values: 1800+60x20}
      - {series: 'structwatch_samples_processed_total{structure="pier"}', values: 0+6000x20}
      - {series: 'structwatch_checkpoint_age_seconds{structure="hut"}', values: 1800+60x20}
      - {series: 'structwatch_samples_processed_total{structure="hut"}', values: 6000x20}
      - {series: 'structwatch_hook_pending{hook="pager"}', values: 2x20}
      - {series: 'structwatch_hook_pending{hook="mail"}', values: 1 0x19}
      - {series: 'structwatch_clock_suspect{structure="pier", channel="deck"}', values: 0 1x19}
      - {series: 'structwatch_clock_suspect{structure="hut", channel="roof"}', values: 0x20}
      - {series: structwatch_config_reload_success, values: 1 0x19}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 0m
      - expr: count by (alertname, structure, kind, reason, hook) (ALERTS{alertstate="firing", alertname!="StructwatchDown"})
        eval_time: 15m
        exp_samples:
          - {value: 1, labels: '{alertname="StructwatchMonitorFailing", structure="pier"}'}
          - {value: 1, labels: '{alertname="StructwatchAlarm", kind="storage_full"}'}
          - {value: 1, labels: '{alertname="StructwatchBrokerUnreachable"}'}
          - {value: 1, labels: '{alertname="StructwatchLagging", structure="pier"}'}
          - {value: 1, labels: '{alertname="StructwatchPacketsRejected", reason="malformed"}'}
          - {value: 1, labels: '{alertname="StructwatchCheckpointOld", structure="pier"}'}
          - {value: 1, labels: '{alertname="StructwatchHookStuck", hook="pager"}'}
          - {value: 1, labels: '{alertname="StructwatchClockSuspect", structure="pier"}'}
          - {value: 1, labels: '{alertname="StructwatchReloadFailed"}'}
