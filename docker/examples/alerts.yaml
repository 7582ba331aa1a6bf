# Prometheus rules for `syncengine serve`. They assume that its scrape job is named syncengine.
# Every worker reports every domain, so each rule takes the worst report.
groups:
  - name: syncengine
    rules:
      - alert: SyncEngineDown
        expr: absent(up{job="syncengine"} == 1)
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "No worker answers, so nothing is synced." }

      - alert: SyncEngineFailing
        expr: max by (domain) (syncengine_state{state="failing"}) == 1
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "Work on {{ $labels.domain }} fails. `syncengine status` says why." }

      - alert: SyncEngineUnreachable
        expr: max by (domain) (syncengine_state{state="unreachable"}) == 1
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "The control tables of {{ $labels.domain }} do not answer." }

      - alert: SyncEngineMisconfigured
        expr: max by (domain) (syncengine_state{state="misconfigured"}) == 1
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.domain }} does not pass `syncengine check`." }

      - alert: SyncEngineLagging
        expr: max by (domain) (syncengine_state{state="lagging"}) == 1 unless on (domain) syncengine_state{state="paused"} == 1
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "A run of {{ $labels.domain }} is overdue." }

      - alert: SyncEngineDrifted
        expr: max by (domain) (syncengine_state{state="drifted"}) == 1
        for: 15m
        labels: { severity: critical }
        annotations: { summary: "The target of {{ $labels.domain }} differs from its source. Run `syncengine verify --repair`." }

      - alert: SyncEngineEntitiesFailing
        expr: max by (domain) (syncengine_open_errors) > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} entities of {{ $labels.domain }} do not load. See `syncengine errors list`." }

      - alert: SyncEngineNotLoaded
        expr: max by (domain) (syncengine_state{state=~"new|stale"}) == 1 unless on (domain) changes(syncengine_scan_done[30m]) > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.domain }} needs a load or a refresh, and none is moving." }

      - alert: SyncEnginePaused
        expr: max by (domain) (syncengine_state{state="paused"}) == 1
        for: 12h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.domain }} is still paused." }

      - alert: SyncEngineJobsWaiting
        expr: max by (domain) (syncengine_jobs_waiting) > 0 unless on (domain) changes(syncengine_scan_done[30m]) > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "Work on {{ $labels.domain }} does not get its turn." }

      - alert: SyncEngineUnproved
        expr: min by (domain) (syncengine_proof_age_seconds) > 8 * 86400
        for: 1d
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.domain }} has not been proved for over a week. Give it an audit or a verify_schedule." }

      # Keep the limit well below the source's max_slot_wal_keep_size.
      - alert: SyncEngineSlotGrowing
        expr: max by (domain) (syncengine_slot_retained_bytes) > 5 * 1024 ^ 3
        for: 15m
        labels: { severity: critical }
        annotations: { summary: "The source keeps {{ $value | humanize1024 }}B of log for {{ $labels.domain }}." }
