<?xml version="1.0" encoding="UTF-8"?>
<!-- Run through `invoke build` and `invoke cap`, which supply Java, Ant, ECJ and the property jcardsim. -->
<project name="meterseal" default="bundle" basedir=".">
  <property environment="env"/>
  <property name="work" location="build"/>
  <property name="bundle" location="host/meterseal/_bundled"/>
  <condition property="kit" value="${env.JC_HOME}" else="sdks/jc320v25.1_kit">
    <isset property="env.JC_HOME"/>
  </condition>

  <macrodef name="compile">
    <attribute name="from"/>
    <attribute name="to"/>
    <attribute name="level"/>
    <sequential>
      <delete dir="@{to}"/>
      <mkdir dir="@{to}"/>
      <javac srcdir="@{from}" destdir="@{to}" source="@{level}" target="@{level}" classpath="${jcardsim}"
             compiler="org.eclipse.jdt.core.JDTCompilerAdapter" encoding="UTF-8" debug="true" includeantruntime="false">
        <compilerarg line="-proc:none -failOnWarning -warn:+fallthrough,emptyBlock,uselessTypeCheck,unusedAllocation"/>
      </javac>
    </sequential>
  </macrodef>

  <target name="applets" description="Compile the applets">
    <property name="applets" location="applet/src"/>
    <compile from="${applets}" to="${work}/applets" level="8"/>
  </target>

  <target name="hooked" depends="applets" description="Copy the applets with their writes routed to the simulator">
    <compile from="host/simulator/src" to="${work}/simulator" level="11"/>
    <compile from="host/simulator/rewriter" to="${work}/rewriter" level="25"/>
    <delete dir="${work}/hooked"/>
    <java classname="Rewriter" fork="true" failonerror="true" logError="true"
          classpath="${work}/rewriter:${work}/simulator:${work}/applets:${jcardsim}">
      <arg file="${work}/applets"/>
      <arg file="${work}/hooked"/>
    </java>
  </target>

  <target name="bundle" depends="hooked" description="Put the jars and CAP files into the Python package">
    <delete dir="${bundle}"/>
    <jar destfile="${bundle}/applets.jar" basedir="${work}/applets"/>
    <jar destfile="${bundle}/applets-hooked.jar" basedir="${work}/hooked"/>
    <jar destfile="${bundle}/simulator.jar" basedir="${work}/simulator"/>
    <copy file="${jcardsim}" tofile="${bundle}/jcardsim.jar"/>
    <copy todir="${bundle}">
      <fileset dir="applet/cap" includes="*.cap"/>
    </copy>
  </target>

  <target name="cap" depends="applets" description="Convert and verify both applets for Java Card 3.0.4">
    <taskdef name="javacard" classname="pro.javacard.ant.JavaCard" classpath="sdks/ant-javacard.jar"/>
    <javacard jckit="${kit}">
      <cap targetsdk="3.0.4" classes="${work}/applets" package="meterseal.eseal" aid="D410760000200000" version="1.0"
           output="applet/cap/eseal.cap" verify="true" strip="true">
        <applet class="meterseal.eseal.ESeal" aid="D41076000020000001"/>
      </cap>
      <cap targetsdk="3.0.4" classes="${work}/applets" package="meterseal.esam" aid="F04D5345414C01" version="1.0"
           output="applet/cap/esam.cap" verify="true" strip="true">
        <applet class="meterseal.esam.Esam" aid="F04D5345414C0101"/>
      </cap>
    </javacard>
  </target>
</project>
