apiVersion: v2
name: riocpd
description: A Kafka worker that tells you when a service's metrics change how they behave, and which ones.
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
keywords: [kafka, monitoring, change-point-detection]
