<?xml version="1.0" encoding="UTF-8"?>
<!-- For simulations. Confined to one machine, a new Fast DDS participant often learns of an older
     one only from its next announcement, which by default is up to 3 s away. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="quick_start" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>250000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
