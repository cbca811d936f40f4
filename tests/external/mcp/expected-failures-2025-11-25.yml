# The checks of MCP's conformance suite that Capstan is expected to fail in revision 2025-11-25.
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

  # Each calls a test tool or prompt that asks the client for input, a sample or its roots. Capstan asks for none.
  - elicitation-sep1034-defaults:elicitation-sep1034-general
  - elicitation-sep1330-enums:elicitation-sep1330-general
  - tools-call-elicitation:tools-call-elicitation
  - tools-call-sampling:tools-call-sampling

  # Resources are optional, and Capstan declares none. A result's link is an HTTPS URL that the client fetches itself.
  - resources-list:resources-list
  - resources-read-binary:resources-read-binary
  - resources-read-text:resources-read-text
  - resources-subscribe:resources-subscribe
  - resources-templates-read:resources-templates-read
  - resources-unsubscribe:resources-unsubscribe

  # Prompts are optional, and Capstan declares none. It therefore has no arguments of prompts to complete.
  - completion-complete:completion-complete
  - prompts-get-embedded-resource:prompts-get-embedded-resource
  - prompts-get-simple:prompts-get-simple
  - prompts-get-with-args:prompts-get-with-args
  - prompts-get-with-image:prompts-get-with-image
  - prompts-list:prompts-list

  # Logging is optional, and Capstan does not declare it.
  - logging-set-level:logging-set-level
  - tools-call-with-logging:tools-call-with-logging

  # This warns that there is no session id. Sessions are optional, and any Worker isolate may answer any request.
  - server-sse-multiple-streams:server-sse-multiple-streams-session

# The suite also runs scenarios that the revision does not require, and does not score them. These need test tools or
# optional features that Capstan lacks: `json-schema-2020-12`, and `server-sse-polling`, which resumes a stream.
