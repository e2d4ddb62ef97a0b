# Three AMFs and an N2 front. They need the Secret `amfset`, made of what `amfset init` writes: see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - amf.yaml
  - front.yaml
labels:
  - pairs:
      app.kubernetes.io/name: amfset
    includeSelectors: true
images:
  - name: amfset
    newTag: 0.1.1
