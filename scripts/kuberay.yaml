# A study as a KubeRay job (KubeRay 1.6 or later). Before `kubectl apply -f`:
#   1. Build an image with `pip install . "ray[default]"` and your study in /study.toml, and name it
#      below. Jobs are submitted through Ray's dashboard, which needs that extra.
#   2. Put the AWS_* variables in a secret:
#      kubectl create secret generic ssclass-s3 --from-env-file aws.env
#   3. Set --out. A job that is started again resumes from there.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: ssclass
spec:
  entrypoint: ssclass run /study.toml --out s3://YOUR-BUCKET/run --address auto
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the driver runs here
        disable-usage-stats: "true"
      template:
        spec:
          containers:
            - name: head
              image: &image YOUR-IMAGE
              envFrom: &credentials
                - secretRef:
                    name: ssclass-s3
              resources:
                limits: {cpu: "4", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                envFrom: *credentials
                resources:
                  limits: {cpu: "16", memory: 16Gi}
