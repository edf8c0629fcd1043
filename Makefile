ifneq ($(firstword $(sort 3.81 $(MAKE_VERSION))),3.81)
$(error GNU make 3.81 or later is needed, but this is $(MAKE_VERSION))
endif

# The image that docker-build, docker-push and deploy use.
IMG ?= controller:latest
CONTAINER_TOOL ?= docker
KUBECTL ?= kubectl

# npm writes this file last, so its age tells whether node_modules is current.
PACKAGES := node_modules/.package-lock.json

# Finds or builds the Go programs $(1), or all that the tests need, and installs the packages meanwhile.
prepare = node tools/build.mjs $(1) -- $(MAKE) --silent --no-print-directory $(PACKAGES)
# The value of the variable $(1), unless it is only this file's default.
given = $(if $(filter file,$(origin $(1))),,$($(1)))
SERVERS := nats-server etcd kube-apiserver

.DEFAULT_GOAL := help
# Two targets must not install the packages at once.
.NOTPARALLEL:
.PHONY: help has-node try demo dev chat test test-compat test-pods check programs manifests build bench soak \
	install uninstall run deploy undeploy docker-build docker-push

help: ## List the targets
	@awk -F ':.*## ' '/^##@/ { printf "\n%s\n", substr($$0, 5) } /^[a-z-]+:.*## / { printf "  %-13s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

has-node:
	@sh scripts/check-node.sh

$(PACKAGES): package.json package-lock.json | has-node
	npm ci --ignore-scripts --no-audit --no-fund

##@ On this machine, with local servers; needs Node and Go

try: has-node ## Issue config/samples with no Kubernetes, try them on NATS, and revoke the user
	@$(call prepare,nats-server)
	@node --import tsx scripts/try.ts

demo: has-node ## Apply config/samples to a control plane, try them on NATS, and edit and delete the user
	@$(call prepare,$(SERVERS))
	@node --import tsx scripts/demo.ts

dev: has-node ## Apply config/samples to a control plane, and keep the servers running
	@$(call prepare,$(SERVERS) kube-controller-manager kubectl)
	@node --import tsx scripts/demo.ts --stay

chat: has-node ## Start examples/chat, to try a login in your browser
	@$(call prepare,$(SERVERS))
	@node --import tsx examples/chat/start.ts

test: programs check ## Run the checks, the unit tests and the end-to-end tests
	npm test
	npm run test:e2e

test-compat: programs ## Run the tests on other versions, and with real clients and other tools (PARTS= and FILES= pick some)
	@node --import tsx tools/compat.ts $(PARTS) $(addprefix --file=,$(FILES))

check: has-node ## Lint, check types, and check that generated files are current
	@$(call prepare,helm)
	@# Side by side, since each uses one core. It fails if either does.
	npx eslint --cache . & linter=$$!; \
	npx prettier --cache --check . && npm run typecheck && npx tsx scripts/manifests.ts --check; \
	rest=$$?; wait $$linter && exit $$rest

programs: has-node ## Find or build the Go programs that the tests run
	@$(call prepare)

manifests: has-node ## Regenerate the CRDs and the other generated files
	@$(call prepare,helm)
	npx tsx scripts/manifests.ts

build: $(PACKAGES) ## Bundle the executable into dist/
	npm run build

bench: has-node ## Measure speed and memory (PARTS= picks some)
	@$(call prepare,$(SERVERS))
	npx tsx bench/main.ts $(PARTS)

soak: programs ## Run the fault test until 10,000 faults have struck (FAULTS= for another number)
	@node --import tsx tools/soak.ts

##@ On a cluster that you can throw away

test-pods: has-node ## Run the charts as real pods (needs PODS_KUBECONFIG=, IMG= and NATS_CHART=)
	$(foreach name,PODS_KUBECONFIG IMG NATS_CHART,$(if $(call given,$(name)),,$(error Set $(name). See "Real pods" in docs/development.md)))
	@$(call prepare,helm kubectl)
	npx vitest run --config test/pods/vitest.config.ts

##@ On the cluster of your current kubeconfig

install: ## Install the CRDs
	$(KUBECTL) apply --server-side --force-conflicts $(addprefix -f ,$(CRDS))

uninstall: ## Delete the CRDs, and with them every object of their kinds
	@KUBECTL='$(KUBECTL)' sh scripts/release-own-objects.sh
	$(KUBECTL) delete --ignore-not-found $(addprefix -f ,$(CRDS))

run: build ## Run the operator on this machine (ARGS= adds flags)
	node dist/nats-jwt-operator.mjs operator $(ARGS)

deploy: install ## Install the CRDs and the operator, with the image IMG
	@mkdir -p .dev/deploy
	@printf '%s\n' 'resources: [../../config/default]' 'images: [{name: controller, newName: "$(IMAGE_NAME)", $(IMAGE_VERSION)}]' > .dev/deploy/kustomization.yaml
	$(KUBECTL) apply --server-side --force-conflicts -k .dev/deploy

undeploy: ## Remove the operator; the CRDs, their objects and the Secrets stay
	@mkdir -p .dev/undeploy
	@printf '%s\n' 'resources: [../../config/default]' 'patches: [$(WITHOUT_CRDS)]' > .dev/undeploy/kustomization.yaml
	$(KUBECTL) delete --ignore-not-found -k .dev/undeploy

##@ The image

docker-build: ## Build the image IMG
	$(CONTAINER_TOOL) build -t $(IMG) .

docker-push: ## Push the image IMG
	$(CONTAINER_TOOL) push $(IMG)

CRDS = $(filter-out %/kustomization.yaml,$(wildcard crds/*.yaml))
WITHOUT_CRDS = {target: {kind: "CustomResourceDefinition|Namespace"}, patch: "{$$patch: delete, kind: Any, metadata: {name: any}}"}

# kustomize wants IMG in parts. A colon before the last slash belongs to the registry's port.
IMAGE_DIGEST = $(word 2,$(subst @, ,$(IMG)))
IMAGE_TAGGED = $(firstword $(subst @, ,$(IMG)))
IMAGE_TAG = $(word 2,$(subst :, ,$(notdir $(IMAGE_TAGGED))))
IMAGE_NAME = $(patsubst %:$(IMAGE_TAG),%,$(IMAGE_TAGGED))
IMAGE_VERSION = $(if $(IMAGE_DIGEST),digest: "$(IMAGE_DIGEST)",newTag: "$(or $(IMAGE_TAG),latest)")
