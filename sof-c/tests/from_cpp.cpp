// Checks that C++ can include the header and link the library.

#include "check.h"

static void a_lambda_serves_as_a_callback() {
    static sof_agent agent;
    uint32_t seen = 0;
    sof_agent_config config{};
    config.size = sizeof config;
    config.context = &seen;
    config.radio = &sof_format_attributes;
    config.send_packet = [](void *context, uint32_t port, const uint8_t *, size_t) {
        *static_cast<uint32_t *>(context) = port;
        return true;
    };
    const uint8_t reading[] = {35};
    OK(sof_agent_init(&agent, sizeof agent, &config));
    OK(sof_agent_add_flow(&agent, 0, "u8@0>30,actions=output:4"));
    OK(sof_agent_handle_packet(&agent, 0, SOF_PORT_LOCAL, reading, sizeof reading));
    CHECK(seen == 4);
}

int main() { RUN(a_lambda_serves_as_a_callback); }
