"""Traces the worker at full size on the meta device, for `npm run bench -- gpu`."""
