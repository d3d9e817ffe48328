# In this folder, with a Prefect server and a worker of the pool "bmp" running:
#     prefect --no-prompt deploy --all
# Deploy again after changing this file or moving the folder.

build:
  - bmp_deploy.locate: # this folder, and the warehouse: BMP_WAREHOUSE, or else ./warehouse
      id: here
  - bmp_deploy.watch: # automations on the server
      deployment: "discount"
      notify: null # a notification block, such as slack-webhook/ops, for failed, crashed and missing nights
      silent_seconds: 300 # any run of bmp without a heartbeat for this long has crashed
      missing_hours: 26 # a night is missing when none has completed for this long
pull: [] # the flows come from the installed package

deployments:
  - name: "discount"
    description: Publishes the offers of the day for which the run was scheduled.
    entrypoint: bmp_deploy.nightly
    concurrency_limit: 1 # late nights wait in the queue
    schedules:
      - cron: "30 4 * * *" # after the hours that a change of the clocks skips or repeats
        timezone: "UTC"
    parameters: &paths
      campaign: "data/discount/campaign.toml"
      warehouse: "{{ here.warehouse }}"
    work_pool: &pool
      name: bmp
      job_variables:
        working_dir: "{{ here.folder }}"
        env:
          DO_NOT_TRACK: "1"
          PREFECT_SERVER_ANALYTICS_ENABLED: "false"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
          PREFECT_FLOWS_HEARTBEAT_FREQUENCY: "30"

  - name: "discount"
    description: Publishes each day from `first` to `last` that is missing or has changed.
    entrypoint: bmp_deploy.backfill
    concurrency_limit: 1
    parameters: *paths
    work_pool: *pool
