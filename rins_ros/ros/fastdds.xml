<?xml version="1.0" encoding="UTF-8"?>
<!-- Messages come to us by UDP. Over shared memory, a process that stalls can lose a publisher for good. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="rins_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
