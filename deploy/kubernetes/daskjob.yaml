# One run on a cluster that the Dask operator starts for it and deletes afterwards.
# Set the image and the two S3 locations. See README.md beside this file.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: denoise
spec:
  job:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      containers:
        - name: job
          image: &image daskdenoise:latest
          imagePullPolicy: IfNotPresent
          args:
            - daskdenoise
            - run
            - s3://my-bucket/graph.zarr
            - --kind=distance
            - --out=s3://my-bucket/result.zarr
            - --scheduler=tls://denoise-scheduler:8786
            - --tls-ca-file=/tls/ca.pem
            - --tls-cert=/tls/cert.pem
            - --tls-key=/tls/key.pem
            - --wait=600
          envFrom: &s3
            - secretRef:
                name: denoise-s3
          volumeMounts: &mounts
            - name: tls
              mountPath: /tls
              readOnly: true
          resources: &resources
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
      volumes: &volumes
        - name: tls
          secret:
            secretName: denoise-tls
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          containers:
            - name: worker
              image: *image
              imagePullPolicy: IfNotPresent
              args:
                - dask
                - worker
                # Not the operator's DASK_SCHEDULER_ADDRESS, which is plain TCP.
                - tls://denoise-scheduler:8786
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                # The pod's limit. Dask's default would divide it by the node's cores.
                - --memory-limit=4GiB
                - --dashboard-address=127.0.0.1:0
                - --tls-ca-file=/tls/ca.pem
                - --tls-cert=/tls/cert.pem
                - --tls-key=/tls/key.pem
              envFrom: *s3
              volumeMounts: *mounts
              resources: *resources
          volumes: *volumes
      scheduler:
        spec:
          automountServiceAccountToken: false
          containers:
            - name: scheduler
              image: *image
              imagePullPolicy: IfNotPresent
              args:
                - dask
                - scheduler
                - --protocol=tls
                - --port=8786
                # The dashboard has no login. `kubectl port-forward` reaches it on loopback.
                - --dashboard-address=127.0.0.1:8787
                - --tls-ca-file=/tls/ca.pem
                - --tls-cert=/tls/cert.pem
                - --tls-key=/tls/key.pem
              ports:
                - name: tcp-comm
                  containerPort: 8786
                  protocol: TCP
              readinessProbe:
                tcpSocket:
                  port: tcp-comm
              volumeMounts: *mounts
              resources: *resources
          volumes: *volumes
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: denoise
            dask.org/component: scheduler
          ports:
            - name: tcp-comm
              protocol: TCP
              port: 8786
              targetPort: tcp-comm
