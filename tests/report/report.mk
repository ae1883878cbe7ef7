# Retakes docs/report.png. Needs Chromium, which as root runs only without its sandbox.

CHROMIUM ?= chromium

.PHONY: report-picture

report-picture: $(VENV)/.product
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	varangian train --in-process --workers 10 --byzantine 3 --attack sign-flip --out "$$scratch/digits" && \
	$(CHROMIUM) --headless $$(test "$$(id -u)" != 0 || echo --no-sandbox) --disable-gpu --disable-quic \
		--no-first-run --disable-background-networking --disable-component-update --disable-sync \
		--user-data-dir="$$scratch/profile" --hide-scrollbars --window-size=1100,1100 \
		--screenshot=docs/report.png "file://$$scratch/digits/report.html"
