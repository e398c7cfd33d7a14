//! What an OpenFlow or Sensor OpenFlow match means.
