# The checks of MCP's conformance suite that Capstan is expected to fail in revision 2026-07-28.
# Each line excuses one check, so the other checks of its scenario must pass. A line whose check passes fails the run.
server:
  # Each calls a tool of the suite's own example server by name, such as `test_simple_text`. Capstan has no test tools.
  # tools.test.ts and client.test.ts check text, images, mixed content, errors and progress on the real tools.
  - tools-call-audio:tools-call-audio
  - tools-call-embedded-resource:tools-call-embedded-resource
  - tools-call-error:tools-call-error
  - tools-call-image:tools-call-image
  - tools-call-mixed-content:tools-call-mixed-content
  - tools-call-simple-text:tools-call-simple-text
  - tools-call-with-progress:tools-call-with-progress

  # The suite reports these as not testable without `test_missing_capability`, `test_streaming_elicitation` and
  # `test_logging_tool`. No tool of Capstan's needs a capability of the client, asks for input or logs.
  - server-stateless:sep-2575-server-rejects-undeclared-capability
  - server-stateless:sep-2575-missing-capability-http-400
  - server-stateless:sep-2575-http-server-no-independent-requests-on-stream
  - server-stateless:sep-2575-server-no-log-without-loglevel

  # Each calls a test tool or prompt that asks the client for input, a sample or its roots. Capstan asks for none.
  - input-required-result-basic-elicitation:sep-2322-elicitation-incomplete
  - input-required-result-basic-list-roots:sep-2322-list-roots-incomplete
  - input-required-result-basic-sampling:sep-2322-sampling-incomplete
  - input-required-result-capability-check:sep-2322-respect-client-capabilities
  - input-required-result-ignore-extra-params:sep-2322-ignore-unexpected-params
  - input-required-result-missing-input-response:sep-2322-missing-response-rerequests
  - input-required-result-multi-round:sep-2322-multi-round-r1
  - input-required-result-multiple-input-requests:sep-2322-multiple-inputs-incomplete
  - input-required-result-non-tool-request:sep-2322-non-tool-incomplete
  - input-required-result-request-state:sep-2322-request-state-incomplete
  - input-required-result-result-type:sep-2322-result-type-included
  - input-required-result-tampered-state:sep-2322-reject-tampered-state

  # Resources are optional, and Capstan declares none. A result's link is an HTTPS URL that the client fetches itself.
  - resources-list:resources-list
  - resources-read-binary:resources-read-binary
  - resources-read-text:resources-read-text
  - resources-templates-read:resources-templates-read
  - sep-2164-resource-not-found:sep-2164-error-code
  - sep-2164-resource-not-found:sep-2164-data-uri

  # Prompts are optional, and Capstan declares none. It therefore has no arguments of prompts to complete.
  - completion-complete:completion-complete
  - prompts-get-embedded-resource:prompts-get-embedded-resource
  - prompts-get-simple:prompts-get-simple
  - prompts-get-with-args:prompts-get-with-args
  - prompts-get-with-image:prompts-get-with-image
  - prompts-list:prompts-list

  # These read the cache hints of the lists of prompts and resources, which Capstan does not have.
  - caching:sep-2549-prompts-list-caching-hints
  - caching:sep-2549-resources-list-caching-hints
  - caching:sep-2549-resources-templates-list-caching-hints

# The suite also runs scenarios that the revision does not require, and does not score them. These need test tools or
# optional features that Capstan lacks: `tasks-*`, `json-schema-2020-12` and `http-custom-header-server-validation`.
