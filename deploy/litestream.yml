# Ships the index. It holds private blobs, so its bucket must be private. Replicas read this file too.
logging:
  level: warn
dbs:
  - path: ${SCRIM_DATA_DIR}/index.db
    # Scrim's writer holds the lock for a whole batch.
    busy-timeout: 30s
    replica:
      type: s3
      bucket: scrim-index
      path: index
      endpoint: ${AWS_ENDPOINT_URL}
      region: ${AWS_REGION}
      access-key-id: ${AWS_ACCESS_KEY_ID}
      secret-access-key: ${AWS_SECRET_ACCESS_KEY}
      sync-interval: 1s
