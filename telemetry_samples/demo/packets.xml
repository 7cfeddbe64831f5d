<?xml version='1.0' encoding='UTF-8'?>
<SpaceSystem name="simulated" xmlns="http://www.omg.org/spec/XTCE/20180204">
  <TelemetryMetaData>
    <ParameterTypeSet>
      <IntegerParameterType name="VERSION_Type" signed="false">
        <IntegerDataEncoding sizeInBits="3" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="TYPE_Type" signed="false">
        <IntegerDataEncoding sizeInBits="1" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="SEC_HDR_FLG_Type" signed="false">
        <IntegerDataEncoding sizeInBits="1" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="PKT_APID_Type" signed="false">
        <IntegerDataEncoding sizeInBits="11" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="SEQ_FLGS_Type" signed="false">
        <IntegerDataEncoding sizeInBits="2" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="SRC_SEQ_CTR_Type" signed="false">
        <IntegerDataEncoding sizeInBits="14" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="PKT_LEN_Type" signed="false">
        <IntegerDataEncoding sizeInBits="16" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="DAY_Type" signed="false">
        <IntegerDataEncoding sizeInBits="16" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="MS_Type" signed="false">
        <IntegerDataEncoding sizeInBits="32" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="US_Type" signed="false">
        <IntegerDataEncoding sizeInBits="16" encoding="unsigned" />
      </IntegerParameterType>
      <IntegerParameterType name="CRC_Type" signed="false">
        <IntegerDataEncoding sizeInBits="16" encoding="unsigned" />
      </IntegerParameterType>
      <FloatParameterType name="mag_x_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="13.0" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="mag_y_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="13.0" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="mag_z_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="13.0" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="gyro_x_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.002" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="gyro_y_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.002" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="gyro_z_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.002" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="cells_1_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.25" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="cells_2_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.25" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="cells_3_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.25" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="cells_4_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.25" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="cells_5_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.25" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="cells_6_Type">
        <IntegerDataEncoding sizeInBits="16" encoding="twosComplement">
          <DefaultCalibrator>
            <PolynomialCalibrator>
              <Term coefficient="0.25" exponent="1" />
            </PolynomialCalibrator>
          </DefaultCalibrator>
        </IntegerDataEncoding>
      </FloatParameterType>
      <FloatParameterType name="onboard_qw_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_qx_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_qy_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_qz_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_wx_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_wy_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_wz_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_sigma_x_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_sigma_y_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
      <FloatParameterType name="onboard_sigma_z_Type">
        <FloatDataEncoding sizeInBits="32" encoding="IEEE754" />
      </FloatParameterType>
    </ParameterTypeSet>
    <ParameterSet>
      <Parameter name="VERSION" parameterTypeRef="VERSION_Type" />
      <Parameter name="TYPE" parameterTypeRef="TYPE_Type" />
      <Parameter name="SEC_HDR_FLG" parameterTypeRef="SEC_HDR_FLG_Type" />
      <Parameter name="PKT_APID" parameterTypeRef="PKT_APID_Type" />
      <Parameter name="SEQ_FLGS" parameterTypeRef="SEQ_FLGS_Type" />
      <Parameter name="SRC_SEQ_CTR" parameterTypeRef="SRC_SEQ_CTR_Type" />
      <Parameter name="PKT_LEN" parameterTypeRef="PKT_LEN_Type" />
      <Parameter name="DAY" parameterTypeRef="DAY_Type" />
      <Parameter name="MS" parameterTypeRef="MS_Type" />
      <Parameter name="US" parameterTypeRef="US_Type" />
      <Parameter name="CRC" parameterTypeRef="CRC_Type" />
      <Parameter name="mag_x" parameterTypeRef="mag_x_Type" />
      <Parameter name="mag_y" parameterTypeRef="mag_y_Type" />
      <Parameter name="mag_z" parameterTypeRef="mag_z_Type" />
      <Parameter name="gyro_x" parameterTypeRef="gyro_x_Type" />
      <Parameter name="gyro_y" parameterTypeRef="gyro_y_Type" />
      <Parameter name="gyro_z" parameterTypeRef="gyro_z_Type" />
      <Parameter name="cells_1" parameterTypeRef="cells_1_Type" />
      <Parameter name="cells_2" parameterTypeRef="cells_2_Type" />
      <Parameter name="cells_3" parameterTypeRef="cells_3_Type" />
      <Parameter name="cells_4" parameterTypeRef="cells_4_Type" />
      <Parameter name="cells_5" parameterTypeRef="cells_5_Type" />
      <Parameter name="cells_6" parameterTypeRef="cells_6_Type" />
      <Parameter name="onboard_qw" parameterTypeRef="onboard_qw_Type" />
      <Parameter name="onboard_qx" parameterTypeRef="onboard_qx_Type" />
      <Parameter name="onboard_qy" parameterTypeRef="onboard_qy_Type" />
      <Parameter name="onboard_qz" parameterTypeRef="onboard_qz_Type" />
      <Parameter name="onboard_wx" parameterTypeRef="onboard_wx_Type" />
      <Parameter name="onboard_wy" parameterTypeRef="onboard_wy_Type" />
      <Parameter name="onboard_wz" parameterTypeRef="onboard_wz_Type" />
      <Parameter name="onboard_sigma_x" parameterTypeRef="onboard_sigma_x_Type" />
      <Parameter name="onboard_sigma_y" parameterTypeRef="onboard_sigma_y_Type" />
      <Parameter name="onboard_sigma_z" parameterTypeRef="onboard_sigma_z_Type" />
    </ParameterSet>
    <ContainerSet>
      <SequenceContainer name="CCSDSPacket" abstract="true">
        <EntryList>
          <ParameterRefEntry parameterRef="VERSION" />
          <ParameterRefEntry parameterRef="TYPE" />
          <ParameterRefEntry parameterRef="SEC_HDR_FLG" />
          <ParameterRefEntry parameterRef="PKT_APID" />
          <ParameterRefEntry parameterRef="SEQ_FLGS" />
          <ParameterRefEntry parameterRef="SRC_SEQ_CTR" />
          <ParameterRefEntry parameterRef="PKT_LEN" />
        </EntryList>
      </SequenceContainer>
      <SequenceContainer name="mag">
        <EntryList>
          <ParameterRefEntry parameterRef="DAY" />
          <ParameterRefEntry parameterRef="MS" />
          <ParameterRefEntry parameterRef="US" />
          <ParameterRefEntry parameterRef="mag_x" />
          <ParameterRefEntry parameterRef="mag_y" />
          <ParameterRefEntry parameterRef="mag_z" />
          <ParameterRefEntry parameterRef="CRC" />
        </EntryList>
        <BaseContainer containerRef="CCSDSPacket">
          <RestrictionCriteria>
            <Comparison parameterRef="PKT_APID" value="100" useCalibratedValue="false" />
          </RestrictionCriteria>
        </BaseContainer>
      </SequenceContainer>
      <SequenceContainer name="gyro">
        <EntryList>
          <ParameterRefEntry parameterRef="DAY" />
          <ParameterRefEntry parameterRef="MS" />
          <ParameterRefEntry parameterRef="US" />
          <ParameterRefEntry parameterRef="gyro_x" />
          <ParameterRefEntry parameterRef="gyro_y" />
          <ParameterRefEntry parameterRef="gyro_z" />
          <ParameterRefEntry parameterRef="CRC" />
        </EntryList>
        <BaseContainer containerRef="CCSDSPacket">
          <RestrictionCriteria>
            <Comparison parameterRef="PKT_APID" value="101" useCalibratedValue="false" />
          </RestrictionCriteria>
        </BaseContainer>
      </SequenceContainer>
      <SequenceContainer name="cells">
        <EntryList>
          <ParameterRefEntry parameterRef="DAY" />
          <ParameterRefEntry parameterRef="MS" />
          <ParameterRefEntry parameterRef="US" />
          <ParameterRefEntry parameterRef="cells_1" />
          <ParameterRefEntry parameterRef="cells_2" />
          <ParameterRefEntry parameterRef="cells_3" />
          <ParameterRefEntry parameterRef="cells_4" />
          <ParameterRefEntry parameterRef="cells_5" />
          <ParameterRefEntry parameterRef="cells_6" />
          <ParameterRefEntry parameterRef="CRC" />
        </EntryList>
        <BaseContainer containerRef="CCSDSPacket">
          <RestrictionCriteria>
            <Comparison parameterRef="PKT_APID" value="102" useCalibratedValue="false" />
          </RestrictionCriteria>
        </BaseContainer>
      </SequenceContainer>
      <SequenceContainer name="onboard">
        <EntryList>
          <ParameterRefEntry parameterRef="DAY" />
          <ParameterRefEntry parameterRef="MS" />
          <ParameterRefEntry parameterRef="US" />
          <ParameterRefEntry parameterRef="onboard_qw" />
          <ParameterRefEntry parameterRef="onboard_qx" />
          <ParameterRefEntry parameterRef="onboard_qy" />
          <ParameterRefEntry parameterRef="onboard_qz" />
          <ParameterRefEntry parameterRef="onboard_wx" />
          <ParameterRefEntry parameterRef="onboard_wy" />
          <ParameterRefEntry parameterRef="onboard_wz" />
          <ParameterRefEntry parameterRef="onboard_sigma_x" />
          <ParameterRefEntry parameterRef="onboard_sigma_y" />
          <ParameterRefEntry parameterRef="onboard_sigma_z" />
          <ParameterRefEntry parameterRef="CRC" />
        </EntryList>
        <BaseContainer containerRef="CCSDSPacket">
          <RestrictionCriteria>
            <Comparison parameterRef="PKT_APID" value="103" useCalibratedValue="false" />
          </RestrictionCriteria>
        </BaseContainer>
      </SequenceContainer>
    </ContainerSet>
  </TelemetryMetaData>
</SpaceSystem>
