name: Release

on:
  push:
    tags: ['v*']

permissions:
  contents: read

jobs:
  check:
    uses: ./.github/workflows/ci.yaml

  publish:
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 30
    permissions:
      contents: write
      packages: write
    env:
      REGISTRY: ghcr.io
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      - name: Check the tag against package.json
        run: |
          version=$(jq -r .version package.json)
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error::package.json has version $version. Change it, run make manifests, and tag that commit."
            exit 1
          fi
          echo "VERSION=$version" >> "$GITHUB_ENV"
          echo "PREFIX=$REGISTRY/${GITHUB_REPOSITORY,,}" >> "$GITHUB_ENV"
      - name: Log in
        run: |
          docker login "$REGISTRY" --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          helm registry login "$REGISTRY" --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
      - name: Publish the images
        run: |
          for target in operator account-server; do
            docker buildx build --push --platform linux/amd64,linux/arm64 --target "$target" \
              --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
              --tag "$PREFIX/$target:$VERSION" .
          done
      - name: Publish the chart, with that image as its default
        run: |
          yq --inplace '.image.repository = strenv(PREFIX) + "/operator"' charts/nats-jwt-operator/values.yaml
          helm package charts/nats-jwt-operator
          helm push "nats-jwt-operator-$VERSION.tgz" "oci://$PREFIX/charts"
      - name: Make a release with plain manifests
        run: |
          kubectl kustomize config/crd > crds.yaml
          kubectl kustomize config/default | sed "s|image: controller:latest|image: $PREFIX/operator:$VERSION|" > install.yaml
          gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes crds.yaml install.yaml "nats-jwt-operator-$VERSION.tgz"
