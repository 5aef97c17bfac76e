# The scoring service, behind an API key. Replace REGISTRY.
apiVersion: ray.io/v1
kind: RayService
metadata:
  name: somnoray-service
spec:
  serveConfigV2: |
    proxy_location: EveryNode
    http_options:
      host: 0.0.0.0
      port: 8000
    logging_config:
      enable_access_log: false
      log_level: WARNING
    applications:
      - name: somnoray
        import_path: somnoray:application
        route_prefix: /
        args:
          models: [starter]  # Or your own bundles, as s3:// URIs.
          gpu: 0.5  # Two replicas share a GPU.
          min_replicas: 1
          max_replicas: 8
  rayClusterConfig:
    rayVersion: "2.61.0"
    # KubeRay makes a token, keeps it in a Secret, and sets RAY_AUTH_MODE in every container.
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    autoscalerOptions: {version: v2, idleTimeoutSeconds: 300}
    headGroupSpec:
      # With no CPUs to offer, the head gets no scoring replica.
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: &user
            runAsNonRoot: true
            runAsUser: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: ray
              image: REGISTRY/somnoray:cpu
              securityContext: &unprivileged
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              env: &environment
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                - {name: AWS_EC2_METADATA_DISABLED, value: "true"}
                # Any node may be the one that builds the application and reads the key.
                - name: SOMNORAY_API_KEY
                  valueFrom:
                    secretKeyRef: {name: somnoray-api-key, key: key}
              envFrom: &storage
                - secretRef: {name: somnoray-storage, optional: true}
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
                - {name: serve, containerPort: 8000}
              resources:
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 1
        minReplicas: 1
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            securityContext: *user
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
            containers:
              - name: ray
                image: REGISTRY/somnoray:cuda
                securityContext: *unprivileged
                env: *environment
                envFrom: *storage
                ports:
                  - {name: serve, containerPort: 8000}
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
