<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="bpmsr_ros" is_default_profile="true">
    <rtps>
      <!-- Listen on UDP alone. With discovery kept on loopback, ROS adds shared memory whatever
           FASTDDS_BUILTIN_TRANSPORTS says. -->
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <!-- ROS matches topics by the names of their types, and needs no lookup. -->
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.type_propagation</name>
            <value>disabled</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
